"""Discovery, on one page: the order with its terms and kinds, the weights, the range and the sharing."""

from dataclasses import replace

from lddisc.inference.discovery.crowds import sorted_crowd
from lddisc.inference.discovery.hypotheses import Question
from lddisc.inference.discovery.orders import Orders
from lddisc.inference.discovery.results import Discovery
from lddisc.inference.discovery.rounds import Explorer
from lddisc.inference.discovery.sharing import with_sharing


def discover(question: Question, explorer: Explorer) -> Discovery:
    crowd = sorted_crowd(question, explorer)
    (found, kinds), why = Orders(crowd.question if crowd else question, explorer).best()
    if crowd:
        kinds, why = crowd.kinds, crowd.why
    if found.hypothesis.family:
        return Discovery(found.hypothesis, why, found.is_random, found.trials, kinds=kinds)
    found = explorer.or_on_the_past(found)
    if question.normalize:
        found = explorer.with_best_weights(found)
    found, reach = explorer.with_reach(found) if question.cutoff else (found, None)
    hypothesis = replace(found.hypothesis, pooled=())  # that was only for the search
    if hypothesis.kinds and len(found.design.panels) > 1 and not question.start.kinds:
        hypothesis = with_sharing(explorer.language, found, question.normalize)
    return Discovery(hypothesis, why, found.is_random, found.trials, reach, kinds)
