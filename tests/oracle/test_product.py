"""The product against the oracle, on each feature, on each pair and on a sample of triples."""

import re
from itertools import product

import pytest

from reserving_lib import ReservingError
from tests.oracle import beside, cases, item_steps, known
from tests.oracle.__main__ import main
from tests.oracle.cases import ENDS, Case, at_one_end, can_meet
from tests.oracle.compare import disagreements, rows_of
from tests.oracle.features import FEATURES
from tests.oracle.truth import true_figures


def check(case):
    if refusals := known.refusals(case):
        with pytest.raises(ReservingError, match="|".join(map(re.escape, refusals))):
            disagreements(case)
        return
    excused = known.excused(case)
    try:
        wrong = disagreements(case)
    except ReservingError:
        if "close" not in excused:
            raise
        pytest.xfail(excused["close"])
    unexplained = [str(row) for row in wrong if row.measure not in excused]
    assert not unexplained, "\n".join([f"see: {case.command}", *unexplained])
    if wrong:
        pytest.xfail("; ".join(sorted({excused[row.measure] for row in wrong})))


def quick_in_may(case):
    """Three closes take about a second, and May has most to show: an unfinished origin."""
    return pytest.param(case, marks=() if case.meets("May") else pytest.mark.slow)


@pytest.mark.parametrize("case", [quick_in_may(case) for case in cases.singles()], ids=str)
def test_each_feature(case):
    check(case)


@pytest.mark.slow
@pytest.mark.parametrize("case", cases.pairs() + cases.triples(), ids=str)
def test_features_together(case):
    check(case)


@pytest.mark.slow
def test_held_underwriting_origins_keep_the_pace_of_their_net_amounts():
    check(Case(("held_ultimates", "layer", "underwriting"), ENDS["May"]))


def smallest_cases(rule):
    """For each way to meet the rule, its cases at the rule's month ends."""
    choices = [either.split("|") for either in rule.split(" + ")]
    for names in product(*(choice for choice in choices if choice[0] not in ENDS)):
        names = tuple(sorted(names))
        # The first has been closed already.
        found = dict.fromkeys([at_one_end(names), *(Case(names, end) for end in ENDS.values())])
        found = [case for case in found if case.meets(rule) and not known.refusals(case)]
        if found and can_meet(names):
            yield found


def listed_faults():
    """Each measure of a rule must be wrong somewhere, and so must each way to meet the rule."""
    for cause, rules in known.FAULTS.items():
        marks = pytest.mark.xfail(strict=True, raises=AssertionError, reason=cause)
        for rule, measures in rules.items():
            ways = list(smallest_cases(rule))
            every = [case for way in ways for case in way]
            for measure in measures.split():
                yield pytest.param(every, [measure], id=f"{rule}: {measure}", marks=marks)
            for way in ways if len(ways) > 1 else ():
                name = f"{' + '.join(way[0].features)}: any of {measures}"
                yield pytest.param(way, measures.split(), id=name, marks=marks)


@pytest.mark.slow
@pytest.mark.parametrize(("witnesses", "measures"), list(listed_faults()))
def test_a_known_fault_is_mended(witnesses, measures):
    for case in witnesses:
        try:
            wrong = {row.measure for row in disagreements(case)}
        except ReservingError:
            wrong = {"close"}
        assert wrong.isdisjoint(measures), case


def test_the_rules_name_only_features_and_months():
    faults = [rule for rules in known.FAULTS.values() for rule in rules]
    for rule in (*cases.WITHOUT_A_TRUTH, *known.REFUSED, *faults):
        assert set(re.split(r" \+ |\|", rule)) <= {*FEATURES, *ENDS}


@pytest.mark.parametrize(
    ("factor", "warnings", "wrong"),
    [
        (1.009, set(), set()),
        (1.011, set(), {"gross", "net"}),
        (float("nan"), set(), {"gross", "net"}),
        (1.011, {("motor", "aggregate_terms_unseen")}, {"gross"}),
        (1.011, {("home", "aggregate_terms_unseen"), ("motor", "too_young")}, {"gross", "net"}),
    ],
)
def test_a_figure_must_be_within_one_per_cent_or_its_doubt_be_sized(factor, warnings, wrong):
    plan = Case(("quota_share",), ENDS["May"]).plan()
    published = true_figures(plan.book, plan.month)
    published |= beside.true_figures(published) | item_steps.true_figures(published)
    for measure in "gross", "net":
        published[measure]["motor", ""] *= factor
    assert {row.measure for row in rows_of(plan, published, warnings) if not row.agrees} == wrong


def test_the_command_prints_the_truth_beside_the_product(capsys):
    main(["quota_share", "--end", "2025-12-31"])
    # 100,000 × the sum of k × 0.9^k over the sum of 0.9^k, for k from 0 to 23; and 65 % of that.
    printed = capsys.readouterr().out
    assert re.search(r"^gross +motor +691,966 +691,966 ", printed, re.MULTILINE)
    assert re.search(r"^net +motor +449,778 +449,778 ", printed, re.MULTILINE)
