"""Each choice on the review page gives what the same judgement gives when it is typed."""

import re
from datetime import date

import numpy as np
import pytest

import reserving_lib as rl
from reserving_jobs._review import choices, development, panels
from reserving_jobs._review.actions import Action, applied
from reserving_jobs._review.factors import Factors
from reserving_jobs._review.judgement import Judgement
from reserving_jobs._review.portfolio import Place
from reserving_jobs._review.single import FileSubject
from reserving_jobs._review.view import View
from reserving_jobs._review.words import plain

DAY, MONTH_BEFORE = date(2025, 12, 31), date(2025, 11, 30)
ORIGINS = [str(year) for year in range(2020, 2026)]


def _triangle(decay, seed):
    noise = np.random.default_rng(seed).lognormal(0, 0.2, (2, 6, 6))
    steps = 100 * (1 - decay) * decay ** np.arange(6) * noise
    known = np.where(np.add.outer(range(6), range(6)) < 6, steps, np.nan)
    calendar = rl.Calendar(valuation_date=DAY)
    return rl.Triangle.from_incremental(known, lines=["a", "b"], origins=ORIGINS, calendar=calendar)


PAID, INCURRED = _triangle(0.6, 1), _triangle(0.3, 2)
LATE, EARLY = {"origin": "2021", "age": 12}, {"origin": "2022", "age": 12}


def _view(judgement, triangle=""):
    valued = judgement.reviewed.value(judgement.settings)
    return View(Place("p", "a", "rest", triangle), judgement, valued)


def _opened(settings, triangle=""):
    subject = FileSubject("p", settings, (PAID, None, INCURRED), None)
    return _view(Judgement(subject, settings), triangle)


def _after(view, **action):
    changed = applied(Action(**action), view.judgement, view.place, view.part)
    return _view(changed, view.place.triangle)


def _reserves(view, day=DAY):
    booking = view.judgement.bookings["rest"].on(day)
    return booking.apply(PAID, incurred=INCURRED).payments.sum(axis=2)


def _typed(**settings):
    booking = rl.checked(settings, rl.Booking, "")
    return booking.apply(PAID, incurred=INCURRED).payments.sum(axis=2)


def _position(view, name):
    offered = choices.methods(view.judgement, view.place, view.part)
    return list(map(choices.method_name, offered)).index(name)


def test_the_incurred_triangle_of_blend_keeps_the_rules_that_it_followed():
    selection = [{"exclude": [LATE], "latest": 4}]
    opened = _opened({"method": "blend", "options": {"selection": selection}}, "incurred")
    excluded = _after(opened, kind="exclude", **EARLY)
    view = _after(excluded, kind="factor", age=24, number="1.2")
    own = {"exclude": [LATE, EARLY], "latest": 4, "factors": {"24": 1.2}, "lines": ["a"]}
    typed = _typed(method="blend", options={"selection": selection, "incurred_selection": own})
    assert _reserves(view) == pytest.approx(typed, rel=1e-12)
    assert _reserves(view, MONTH_BEFORE) == pytest.approx(_reserves(opened), rel=1e-12)
    factors = Factors.of(view, "selection")
    assert factors.selected[24]["factor"] == pytest.approx(1.2)
    amounts = INCURRED.cumulative[0]
    # Two link ratios are left, of which the older counts half.
    newest = (0.5 * amounts[3, 1] + amounts[4, 1]) / (0.5 * amounts[3, 0] + amounts[4, 0])
    assert factors.selected[12]["factor"] == pytest.approx(newest)
    assert factors.ratios["2022", 12]["link_ratio"] == pytest.approx(amounts[2, 1] / amounts[2, 0])
    assert not factors.ratios["2022", 12]["selected"]
    assert not _after(excluded, kind="include", **EARLY).judgement.writes


def test_the_incurred_triangle_can_take_back_the_only_exclusion_of_the_paid_one():
    options = {"selection": [{"exclude": [LATE]}]}
    view = _after(
        _opened({"method": "blend", "options": options}, "incurred"), kind="include", **LATE
    )
    own = {"incurred_selection": {"latest": 99, "lines": ["a"]}}
    assert _reserves(view) == pytest.approx(_typed(method="blend", options=options | own))


def test_a_method_by_origin_on_incurred_amounts_is_judged_for_one_line_from_this_month():
    half = {"basis": "incurred", "weight": 0.5}
    options = {"selection": [{"exclude": [LATE], "factors": {"12": 1.9}}], "tail": 1.1}
    view = opened = _opened({"options": options, "by_origin": [half]}, "incurred")
    view = _after(view, kind="exclude", **EARLY)
    view = _after(view, kind="average", name="Simple, all")
    view = _after(view, kind="factor", age=24, number="1.2")
    view = _after(view, kind="tail", number="1.03")
    selection = {"exclude": [LATE, EARLY], "average": "simple", "factors": {"24": 1.2}}
    judged = half | {"options": {"selection": selection, "tail": 1.03}}
    assert _reserves(view)[0] == pytest.approx(_typed(options=options, by_origin=[judged])[0])
    assert _reserves(view)[1] == pytest.approx(_reserves(opened)[1])
    assert _reserves(view, MONTH_BEFORE) == pytest.approx(_reserves(opened))
    assert Factors.of(view, "selection").selected[24]["factor"] == pytest.approx(1.2)
    assert "\\x00" not in repr([e.get("options") for e in view.judgement.settings["by_origin"]])
    assert "tail: factor 1.03" in panels.of_the_judgement(view)["judgement"]


@pytest.mark.parametrize(
    ("method", "triangle", "action", "reason"),
    [
        ("chain_ladder", "incurred", {"kind": "exclude", **LATE}, "Chain ladder develops the paid"),
        ("blend", "incurred", {"kind": "tail", "number": "1.1"}, "Blend has one tail for both"),
        ("munich_chain_ladder", "incurred", {"kind": "exclude", **LATE}, "has one selection"),
        ("no_development", "", {"kind": "exclude", **LATE}, "No development takes no selection"),
        ("glm", "", {"kind": "factor", "age": 12, "number": "2"}, "Glm takes no factors by hand"),
    ],
)
def test_what_a_method_cannot_take_is_not_offered_and_is_refused_by_name(
    method, triangle, action, reason
):
    view = _opened({"method": method}, triangle)
    shown = panels.of_the_judgement(view) | panels.of_the_alternatives(view, lambda: True)
    panel = shown["tail" if action["kind"] == "tail" else "factors"]
    assert reason in panel
    assert f"&#34;{action['kind']}&#34;" not in panel
    with pytest.raises(rl.ReservingError, match=reason):
        _after(view, **action)


def test_weights_give_the_weighted_sum_of_the_methods_reserves():
    saved = [{"newest": 2, "method": "blend", "weight": 0.5}]
    view = opened = _opened({"by_origin": saved})
    ladder, incurred, blend = _typed()[0], _typed(basis="incurred")[0], _typed(method="blend")[0]
    random = np.random.default_rng(0)
    names = ["Chain ladder", "Chain ladder (incurred)", "Blend"]
    base, weights = np.zeros(6, dtype=int), np.zeros((3, 6))
    weights[2, -2:] = 0.5
    for _ in range(25):
        method, origin = random.integers(3), random.integers(2, 7)
        chosen = np.arange(6) == origin if origin < 6 else np.ones(6, dtype=bool)
        action = {"position": _position(view, names[method]), "origin": [*ORIGINS, None][origin]}
        if random.random() < 0.25:
            view = _after(view, kind="method", **action)
            base[chosen], weights[:, chosen] = method, 0
        else:
            text, weight = [("", 0), ("0.2", 0.2), ("35%", 0.35)][random.integers(3)]
            view = _after(view, kind="weight", number=text, **action)
            weights[method, chosen & (base != method)] = weight
        shares = weights + (np.arange(3)[:, None] == base) * (1 - weights.sum(axis=0))
        booked = view.part.result.payments.sum(axis=2)
        assert booked[0] == pytest.approx((shares * [ladder, incurred, blend]).sum(axis=0))
        assert booked[1] == pytest.approx(_reserves(opened)[1])
    for number, reason in (("0.6", "would add up to 1.1"), ("50", "from 0 to 1")):
        with pytest.raises(rl.ReservingError, match=reason):
            _after(opened, kind="weight", position=1, origin="2025", number=number)


def test_an_average_keeps_the_factors_by_hand_and_is_lit_only_if_it_is_selected():
    def lit(view):
        pattern = r'aria-label="([^"]*), at every age"[^>]*aria-pressed="true"'
        return re.findall(pattern, panels.of_the_judgement(view)["factors"])

    view = _after(_opened({}), kind="factor", age=24, number="1.3")
    view = _after(view, kind="average", name="Simple, all")
    typed = _typed(options={"selection": {"average": "simple", "factors": {"24": 1.3}}})
    assert _reserves(view)[0] == pytest.approx(typed[0])
    assert lit(view) == ["Simple, all"]
    assert lit(_opened({"method": "blend"})) == []


def test_what_later_entries_replace_is_not_listed_as_in_force():
    options = {"tail": 1.05, "selection": [{"factors": {"12": 1.61, "24": 1.27}}]}
    view = _opened({"options": options, "by_origin": [{"origins": [2025], "method": "blend"}]})
    view = _after(view, kind="tail", number="1.02")
    view = _after(view, kind="factor", age=12, number="1.7")
    view = _after(view, kind="method", position=0)
    holding, replaced = panels.of_the_judgement(view)["judgement"].split("<details>")
    assert all(text in holding for text in ("1.02", "1.7", "1.27"))
    assert not any(text in holding for text in ("1.05", "1.61", "Blend"))
    assert "1.05" in replaced and "Blend" in replaced


@pytest.mark.parametrize(
    "settings",
    [
        {"options": {"selection": [{}, {"factors": {"12": -1}}]}},
        {"options": {"tail": [{"factor": -1}]}},
        {"by_origin": [{"newest": 1, "options": {"selection": [{"factors": {"12": 0}}]}}]},
        {"adjustments": [{"origin": 2024, "amount": 1, "reason": " "}]},
    ],
)
def test_a_message_names_no_key_of_the_file(settings):
    with pytest.raises(rl.ReservingError) as refused:
        rl.checked(settings, rl.Booking, "")
    assert "[" in str(refused.value)
    assert not re.search(r"\[\d|\w\.\w{2}|_", plain(str(refused.value)))


def test_each_origin_is_drawn_from_its_latest_amount_by_the_factors_to_its_ultimate():
    result = rl.chain_ladder(PAID, selection=rl.Selection(factors={12: 2, 24: 1.5}), tail=1.1)
    latest = PAID.cumulative[0, -1, 0]
    curve = development.paid_ahead(result, "a", {"2025": [(12, latest)]})["2025"]
    assert np.array(curve[:3]) == pytest.approx(
        np.array([(12, latest), (24, 2 * latest), (36, 3 * latest)])
    )
    assert curve[-1][1] == pytest.approx(result.by_origin()["ultimate"][5].as_py())
