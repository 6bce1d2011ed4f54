"""Discovery, on one page: the order with its terms and kinds, the weights and the range."""

from lddisc.inference.discovery.hypotheses import Question
from lddisc.inference.discovery.orders import Orders
from lddisc.inference.discovery.results import Discovery
from lddisc.inference.discovery.rounds import Explorer


def discover(question: Question, explorer: Explorer) -> Discovery:
    (found, kinds), why = Orders(question, explorer).best()
    if found.hypothesis.family:
        return Discovery(found.hypothesis, why, found.is_random, found.trials, kinds=kinds)
    found = explorer.or_on_the_past(found)
    if question.normalize:
        found = explorer.with_best_weights(found)
    found, reach = explorer.with_reach(found) if question.cutoff else (found, None)
    return Discovery(found.hypothesis, why, found.is_random, found.trials, reach, kinds)
