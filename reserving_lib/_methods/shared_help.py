"""The text that several methods' docstrings share.

`@method` puts each text in place of a line `%(name)s`. Indented lines after that line go on with
the same entry, so a method can add what is special to it.
"""

# Some of these explain several options that always come together.
_PARAMETERS = {
    "triangle": """
triangle : Triangle
    The cumulative amounts of one line or of several.
""",
    "paid_triangle": """
triangle : Triangle
    The cumulative paid amounts of one line or of several.
""",
    "incurred": """
incurred : Triangle
    The paid amounts plus the case reserves, for the same lines, origins and ages.
""",
    "volumes": """
exposure : Exposure
    Its `volume` is each origin's earned premium, or another measure of its size.
""",
    "prior_ultimates": """
exposure : Exposure
    Its `prior_ultimate` is the ultimate that was expected of each origin before its claims were
    seen.
""",
    "priors_or_volumes": """
exposure : Exposure, optional
    The prior ultimates, or else the volumes, that the origins' levels are measured against.
    Without it, all origins have the same prior.
""",
    "selection": """
selection : Selection or list of Selection, optional
    Your judgement on which link ratios count; see `Selection`. A dict of its fields will do,
    such as `{"latest": 5}`.
""",
    "tail": """
tail : float, str, Tail or list of Tail, optional
    The development after the last age: a factor such as 1.05, a curve ("exponential",
    "inverse_power" or "bondy"), or a `Tail`.
""",
    "inflation": """
inflation : Inflation, optional
    Brings past payments to today's money before the fit, and inflates the projected payments;
    see `Inflation`.
""",
    "independent": """
independent : bool
    Fit each line alone, with no correlation between lines. This is quicker for a large batch.
""",
    "pattern": """
pattern : list or dict, optional
    The cumulative shares of the ultimate by age, which end with 1: a list for the ages of 1, 2,
    … development periods, a dict by age in months, or a dict of either by line. It replaces the
    chain ladder's pattern, is taken to have no error, and cannot be given with `selection` or
    `tail`.
""",
    "sigma_tail": """
sigma_tail : {"mack", "loglinear"}
    How σ is extended to the last ages, which have too few observations to estimate it: by
    Mack's rule, or by a log-linear fit to the earlier ages.
""",
    "estimation_error": """
estimation_error : {"mack", "conditional"}
    The formula for the error in the estimated factors: that of Mack (1993), or conditional
    resampling, which gives slightly more.
""",
    "seed": """
seed : int
    Starts the random numbers. The same seed gives the same result.
""",
    "prior_sources": """
exposure : Exposure
    Its `prior_ultimate` is each origin's prior. With `loss_ratio`, its `volume` is used
    instead.
loss_ratio : float, dict or "estimate", optional
    Takes the prior as this ratio times the volume. Give one number, a dict by origin, or a dict
    by line of either. "estimate" divides the older origins' chain-ladder ultimates by their
    volumes.
trend : float
    The yearly rise in claims for the same risks; 0.03 is 3 %. Only for an estimated loss ratio.
rate_index : dict, optional
    The level of premium rates by origin, or by line and origin. Only for an estimated loss
    ratio.
older_than : int, optional
    An estimated loss ratio leaves out this many years of the newest origins; 2 unless given.
""",
    "prior_errors": """
prior_cv : float, optional
    The coefficient of variation of a prior's error. Unless given, it is estimated from the
    distance between the priors and the chain ladder's ultimates.
prior_correlation : float, optional
    The correlation between the errors of any two origins' priors. Unless given, it is estimated
    together with `prior_cv`, or is 0 if `prior_cv` is given.
""",
    "prior_cv": """
prior_cv : float, optional
    The coefficient of variation of the prior ultimate. Unless given, it is estimated from how
    far the origins lie from their priors.
""",
    "process_cv": """
process_cv : float, optional
    The coefficient of variation that the ultimate would have if its mean were known. Unless
    given, it is estimated from the scatter of each origin's increments.
""",
    "alpha": """
alpha : float, optional
    How closely the payments follow the pattern: the larger it is, the closer. Unless given, it
    is estimated from the scatter of each origin's increments.
""",
    "delta": """
delta : float
    An origin's relative variance falls with its prior to this power. With 1, an origin that is
    twice as large has half the relative variance; with 0, size does not matter.
""",
    "within_sigma": """
sigma : float, optional
    The standard deviation of the payments around an origin's level, relative to its prior, for
    an origin whose prior is the mean one. Unless given, it is estimated by (4.197).
""",
    "joint_estimator": """
estimator : {"iterated", "simple"}
    "iterated" weights the observations by the covariances between lines, and estimates
    parameters and covariances in turn. "simple" estimates each line's parameters alone, and
    uses the covariances only in the errors.
iterations : int, optional
    How many passes the iterated estimator makes at most. Unless given, it goes on until the
    estimates stop moving.
""",
    "extrapolate_last": """
extrapolate_last : int or dict
    The number of last ages whose variances and covariances are extrapolated even where they
    could be estimated. Give one number, or a dict by line.
""",
    "growth_curve": """
growth : {"loglogistic", "weibull"}
    The curve of the share that is paid by the age x: x^ω / (x^ω + θ^ω), or Weibull's 1 −
    exp(−(x / θ)^ω), with x and θ in months. The log-logistic curve's tail is often too heavy.
max_age : int, optional
    The age in months at which development stops. Without one, all that is left 20 years after
    the last age is paid then.
""",
}

# These follow `msep` and `cdr` in the table of methods.
_RETURNS = {
    "result": """
Result
    The reserve by line and origin, its standard error to the ultimate (the root of the MSEP),
    and that of the one-year claims development result (CDR).
""",
    "result_without_cdr": """
Result
    The reserve by line and origin, and its standard error to the ultimate (the root of the
    MSEP). There is no one-year error.
""",
    "result_for_known_pattern": """
Result
    The reserve by line and origin, and its standard error to the ultimate (the root of the
    MSEP). That error takes the pattern as known, and there is no one-year error.
""",
    "result_without_errors": """
Result
    The reserve by line and origin, without standard errors.
""",
}

# A method adds the section or the theorem that it follows.
_REFERENCES = {
    "lecture_notes": """
- Wüthrich and Merz. Stochastic Claims Reserving Methods in Non-Life Insurance. Lecture notes,
  version 1.1.
""",
    "friedland": """
- Friedland (2010). Estimating Unpaid Claims Using Basic Techniques.
""",
    "england_verrall": """
- England and Verrall (2002). Stochastic claims reserving in general insurance. British
  Actuarial Journal 8/3, 443-518. Section 7.
""",
    "clark": """
- Clark (2003). LDF curve-fitting and stochastic reserving: a maximum likelihood approach.
""",
    "mack_2000": """
- Mack (2000). Credible claims reserves: the Benktander method. ASTIN Bulletin 30/2, 333-347.
""",
    "dahms": """
- Dahms (2008). A loss reserving method for incomplete claim data.
""",
    "merz_wuthrich_2009": """
- Merz and Wüthrich (2009). Combining chain-ladder and additive loss reserving methods for
  dependent lines of business.
""",
    "merz_wuthrich_hashorva": """
- Merz, Wüthrich and Hashorva (2013). Dependence modelling in multivariate claims run-off
  triangles.
""",
}

# Made-up amounts. The manual prints them once, above all the methods.
EXAMPLE_DATA = {
    "example_imports": """
>>> import reserving_lib as rl
""",
    "example_paid": """
>>> paid = rl.Triangle.from_cumulative(
...     [[1000, 1800, 2150, 2300, 2350],
...      [1100, 2100, 2450, 2650, None],
...      [1250, 2200, 2700, None, None],
...      [1300, 2750, None, None, None],
...      [1350, None, None, None, None]],
...     origins=range(2020, 2025))
""",
    "example_incurred": """
>>> incurred = rl.Triangle.from_cumulative(
...     [[1900, 2250, 2330, 2360, 2360],
...      [2150, 2550, 2690, 2720, None],
...      [2200, 2750, 2900, None, None],
...      [2600, 3350, None, None, None],
...      [2700, None, None, None, None]],
...     origins=range(2020, 2025))
""",
    "example_premium": """
>>> premium = rl.Exposure(volume=[3400, 3600, 4200, 4300, 4600])
""",
    "example_priors": """
>>> priors = rl.Exposure(prior_ultimate=[2500, 2500, 3200, 3000, 3400])
""",
    "example_reported": """
>>> reported = rl.Triangle.from_cumulative(
...     [[100, 118, 122, 123, 123],
...      [108, 130, 133, 135, None],
...      [115, 134, 140, None, None],
...      [121, 146, None, None, None],
...      [128, None, None, None, None]],
...     origins=range(2020, 2025))
""",
    "example_two_lines": """
>>> motor = [[1000, 1800, 2150, 2300, 2350],
...          [1100, 2100, 2450, 2650, None],
...          [1250, 2200, 2700, None, None],
...          [1300, 2750, None, None, None],
...          [1350, None, None, None, None]]
>>> liability = [[300, 750, 1100, 1300, 1330],
...              [350, 800, 1250, 1450, None],
...              [320, 780, 1200, None, None],
...              [400, 1050, None, None, None],
...              [420, None, None, None, None]]
>>> portfolio = rl.Triangle.from_cumulative(
...     [motor, liability], lines=["motor", "liability"], origins=range(2020, 2025))
""",
}

SHARED_HELP = _PARAMETERS | _RETURNS | _REFERENCES | EXAMPLE_DATA
