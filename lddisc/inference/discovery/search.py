"""Discovery, on one page: the order with its terms and kinds, the weights, the range, and a free run."""

from lddisc.inference.discovery.finalists import Unlikeness, likest
from lddisc.inference.discovery.hypotheses import Question
from lddisc.inference.discovery.orders import Orders
from lddisc.inference.discovery.results import Discovery
from lddisc.inference.discovery.rounds import Explorer


def discover(question: Question, explorer: Explorer, unlikeness: Unlikeness) -> Discovery:
    (found, kinds), why = Orders(question, explorer).best()
    if found.hypothesis.family:
        return Discovery(found.hypothesis, why, found.is_random, found.trials, kinds=kinds)
    if question.normalize:
        found = explorer.with_best_weights(found)
    found, reach = explorer.with_reach(found) if question.cutoff else (found, None)
    hypothesis, trials, is_by_free_run = likest(explorer, found, unlikeness)
    is_brief = explorer.is_brief(found.rows)
    return Discovery(hypothesis, why, found.is_random, trials, reach, kinds, is_brief, is_by_free_run)
