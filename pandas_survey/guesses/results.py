"""What users of R, Stata and statsmodels first ask of a result, and our spelling of it."""

from collections.abc import Collection

from pandas_survey.guesses.keywords import Advice
from pandas_survey.guesses.values import is_among

# Space-separated guesses, and our spellings. The first that the result has is given.
MEMBERS = {
    "coef coefs coefficients b beta": ("params", "estimate"),
    "se std_err stderr std_error bse": ("bse", "se"),
    "confint conf_int ci": ("conf_int()", "tidy()"),
    "vcov cov covariance V": ("cov_params()",),
    "p p.value p.values": ("pvalues", "pvalue"),
    "t z tvalue zvalues": ("tvalues", "statistic"),
    "fitted fitted.values": ("predict()",),
    "residuals resid.response": ("resid",),
    "r2 r.squared psrsq prsquared pseudo.rsquared": ("rsquared",),
    "AIC extractAIC": ("aic",),
    "lrtest compare.lr.test": ("lr_test(terms)",),
    "logLik ll": ("llf",),
    "n n_obs": ("nobs",),
    "df.residual degf dof df": ("df_resid", "df"),
    "regTermTest testparm anova": ("test_terms(terms)", "wald_test()"),
    "test f_test t_test linearHypothesis": ("wald_test()",),
    "to_frame as.data.frame summary_frame": ("tidy()",),
}

_LEVELS = "level conf conf.level confidence"

ADVICE = (
    Advice(
        _LEVELS,
        "Write alpha=, which is 1 less the level: alpha=0.1 gives a 90% interval.",
        verbs=["conf_int"],
    ),
    Advice(f"{_LEVELS} alpha", "Write conf_level=0.9 for a 90% interval.", "conf_level"),
    Advice(
        f"{_LEVELS} alpha",
        "Leave it out, and pass conf_level= to the verb that made this result.",
        verbs=["tidy", "summary", "predictions", "margins", "marginal_effects"],
    ),
    Advice("conf.int", "Leave it out: intervals come without asking.", verbs=["tidy"]),
    Advice("exponentiate eform or", "Write odds_ratios=True.", "odds_ratios"),
    Advice(
        "exponentiate eform or",
        "Call odds_ratios(), rate_ratios() under a log link, or hazard_ratios() after cox(). For "
        "other models, take numpy.exp of the columns estimate, ci_low and ci_high of tidy().",
        verbs=["tidy", "summary", "conf_int"],
    ),
    Advice("newdata exog", "Write data=.", "data"),
    Advice(
        "type which",
        "Leave it out for R's type='response', and write linear=True for type='link'.",
        "linear",
    ),
)


def member_for(guess: str, members: Collection[str]) -> str | None:
    """Our spelling of a guessed attribute or method, on a result that has these members."""
    for guesses, spellings in MEMBERS.items():
        if is_among(guess, guesses):
            return next((ours for ours in spellings if ours.partition("(")[0] in members), None)
    return None
