"""Keyword arguments as R's survey package and Stata spell them.

One guess can mean different things: `type=` is design's `method=` and jackknife's `kind=`. So each
piece of advice says which verbs it is for, and the first that fits is given.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from pandas_survey.guesses.values import is_among


@dataclass(frozen=True)
class Advice:
    """What to tell a user who guessed a keyword. It is for the verbs that meet both conditions."""

    guesses: str  # separated by spaces
    text: str  # whole sentences, in which <verb> stands for the verb's name
    parameter: str | None = None  # for the verbs that have this parameter; None for any
    verbs: Collection[str] | None = None  # for these verbs; None for any

    def fits(self, guess: str, verb: str, parameters: Collection[str]) -> bool:
        return (
            is_among(guess, self.guesses)
            and (self.parameter is None or self.parameter in parameters)
            and (self.verbs is None or verb in self.verbs)
        )


_WEIGHTS = "weight weights wt w pweight pweights pw"
_CLUSTERS = "psu psus cluster clusters id ids"
_STRATA = "strata stratum strat"
_REPLICATES = "repweights repwt replicate_weights brrweight jkrweight bsrweight sdrweight"
_DOMAINS = "subset subpop domain filter if"
_GROUPS = "by over group groups groupby"
_LONELY = "lonely_psu singleunit lonely survey.lonely.psu"
_DESIGN_PARTS = f"{_WEIGHTS} {_CLUSTERS} {_STRATA} {_REPLICATES} {_LONELY} fpc"
_DECLARE_FIRST = (
    "Weights, strata and clusters belong to the design. Declare it first, as in "
    "df.survey.design('w', strata='stratum', psu='psu').survey.<verb>(...)."
)
_DECLARE_DOF = "Degrees of freedom belong to the design. Declare them with design(..., dof=10)."
_GENERATORS = ("brr", "jackknife", "bootstrap", "sdr")
_REWEIGHTING = ("nonresponse", "poststratify", "rake", "calibrate", "trim", "subsample")
_ESTIMATES = (
    *("count", "mean", "total", "ratio", "proportion", "crosstab", "quantile", "median", "cdf"),
    *("var", "std", "corr", "inequality", "lorenz", "poverty", "kaplan_meier"),
)
_TESTS = ("ttest", "chisq", "ranktest", "logrank")
_REGRESSIONS = ("glm", "mlogit", "ologit", "cox")
_CHOICES = ("asclogit", "clogit", "nlogit", "mixlogit")

ADVICE = (
    # Planning and drawing a sample
    Advice(
        "frac fraction percent rate samprate",
        "Write n= as a count, as in n=round(0.1 * len(df)). For the same rate in every stratum, "
        "pass that count to allocate(), and its table to sample().",
        verbs=["sample"],
    ),
    Advice(
        f"{_WEIGHTS} p prob probs pik mos",
        "Write size='column' to draw with probabilities in proportion to it.",
        verbs=["sample"],
    ),
    Advice("replace wr", "Leave it out: units are drawn without replacement.", verbs=["sample"]),
    Advice("sort sort_by order_by control", "Write order='column'.", verbs=["sample"]),
    Advice("m n2 n_ssu", "Write ssu_n= for the second stage, as in ssu_n=3.", verbs=["sample"]),
    Advice("clustername", "Write psu='column' to draw clusters.", verbs=["sample"]),
    Advice(
        f"{_GROUPS} stratanames",
        "Write strata='column' for groups that are sampled apart.",
        verbs=["sample", "allocate"],
    ),
    Advice(
        "method alloc y",
        "Leave it out for a proportional allocation. Write variable='column' for Neyman's, and add "
        "cost= for the cost-optimal one.",
        verbs=["allocate"],
    ),
    Advice(
        "min max min_n max_n lower upper bounds allocmin",
        "Write minimum= and maximum=.",
        verbs=["allocate"],
    ),
    # Declaring a design and making replicates
    Advice(_WEIGHTS, "Write weight='column'.", "weight"),
    Advice(
        "probs prob",
        "Write probability='column' if the PSUs were drawn without replacement. Else pass a column "
        "of 1 / probability as weight=.",
        verbs=["design"],
    ),
    Advice(
        "pps ppsmat",
        "Write probability='column'. That gives Brewer's approximation, unless joint= is a matrix "
        "or 'independent'.",
        verbs=["design"],
    ),
    Advice("subset", "Pass the yes/no column first: subsample('column').", verbs=["subsample"]),
    Advice(_STRATA, "Write by='column' for the second phase's strata.", verbs=["subsample"]),
    Advice(_CLUSTERS, "Write psu='column'. For a second stage, add ssu='column'.", "psu"),
    Advice(_STRATA, "Write strata='column'.", "strata"),
    Advice(
        _REPLICATES,
        "Write replicates= with a list of columns or a regex, and say in method= how they were "
        "made.",
        "replicates",
    ),
    Advice("type vce", "Write method=, as in method='brr', beside replicates=.", "replicates"),
    Advice("type method", "Write kind=, as in kind='jkn'.", verbs=["jackknife"]),
    Advice("type method", "Leave it out. For Fay's method, write fay=0.5.", verbs=["brr"]),
    Advice(
        "type method",
        "Leave it out: each method has its own verb, brr(), jackknife(), bootstrap() or sdr().",
        verbs=["bootstrap", "sdr"],
    ),
    Advice("rho fay.rho", "Write fay=0.5 with method='brr'.", verbs=["design"]),
    Advice("rho fay.rho", "Write fay=, as in fay=0.5.", "fay"),
    Advice("nest check.strata", "Leave it out: PSU labels are always nested in strata.", "psu"),
    Advice(
        "combined.weights",
        "Leave it out: replicates must be whole weights. If yours are factors, multiply them by "
        "the weight first.",
        "replicates",
    ),
    Advice(
        "mse",
        "Write center='estimate' (the default) for mse=TRUE, or center='replicates' for mse=FALSE.",
        "center",
    ),
    Advice(
        "mse",
        "Replicates are centred on the full-sample estimate, as with mse=TRUE. For mse=FALSE, "
        "declare the design with design(..., center='replicates').",
        verbs=(*_GENERATORS, *_ESTIMATES, "apply", *_REGRESSIONS),
    ),
    Advice(_LONELY, "Write lonely_psu='certainty', 'adjust' or 'average'.", "lonely_psu"),
    Advice("degf df", "Write dof=, as in dof=30.", "dof"),
    Advice(
        "R nrep intpoints draws",
        "Write n_draws= for the draws of tastes. The bootstrap's size is n_replicates=.",
        verbs=["mixlogit"],
    ),
    Advice("replicates reps R B nboot", "Write n_replicates=.", "n_replicates"),
    Advice("random_state rseed", "Write seed=, as in seed=1.", "seed"),
    # Weighting
    Advice("strata poststrata", "Write by='column'.", verbs=["poststratify"]),
    Advice("population postweight targets", "Write totals=.", "totals"),
    Advice(
        "population population.margins sample.margins margins totals formula",
        "Write targets=, which maps each column to its totals, as in "
        "targets={'sex': {'f': 510, 'm': 490}}.",
        "targets",
    ),
    Advice("calfun", "Write method='linear', 'raking' or 'logit'.", verbs=["calibrate"]),
    Advice("aggregate.index aggregate.stage", "Write integrate='column'.", "integrate"),
    # Estimates and models
    Advice(_DOMAINS, "Write where=, as in where='age >= 16'.", "where"),
    Advice(
        f"{_DOMAINS} where",
        "Keep all rows here, and pass where= to the estimate, as in mean('y', where='age >= 16').",
        verbs=("design", *_GENERATORS, *_REWEIGHTING),
    ),
    Advice(_GROUPS, "Write by='column'.", "by"),
    Advice(
        _GROUPS,
        "Call it once for each group, as in where='region == 1'.",
        verbs=(*_REGRESSIONS, "chisq"),
    ),
    Advice(
        "level conf conf.level confidence alpha",
        "Write conf_level= with a fraction: conf_level=0.9 gives a 90% interval.",
        "conf_level",
    ),
    Advice(
        "na.rm na.action dropna skipna",
        "Leave it out: rows with a missing value are always left out of the estimate.",
        verbs=(*_ESTIMATES, *_TESTS),
    ),
    Advice(
        "na.rm na.action dropna skipna",
        "Leave it out: the model always leaves out what has a missing value.",
        verbs=(*_REGRESSIONS, *_CHOICES),
    ),
    Advice("method citype", "Write ci=, as in ci='wilson'.", verbs=["proportion", "crosstab"]),
    Advice("interval.type", "Write ci='woodruff' or 'replicates'.", verbs=["quantile", "median"]),
    Advice("quantiles probs p", "Write q=, as in q=[0.25, 0.5].", "q"),
    Advice(
        "vartype se ci cv",
        "Leave it out: the table always has se, ci_low, ci_high and cv.",
        verbs=(*_ESTIMATES, "apply"),
    ),
    Advice("covmat", "Write covariance=True.", verbs=(*_ESTIMATES, "apply")),
    Advice("stdize stdweight", "Write standardize={column: {class: population}}.", "standardize"),
    Advice("mu popmean", "Write value=, as in value=5.", verbs=["ttest"]),
    Advice(
        "exposure",
        "Make a column that holds the logarithm of the exposure, and pass its name as offset=.",
        verbs=["glm"],
    ),
    Advice("times", "Write at=, as in at=[5, 10].", verbs=["kaplan_meier"]),
    Advice("failure status", "Write event='column'.", "event"),
    Advice("method", "Write ties='efron' or 'breslow'.", verbs=["cox"]),
    Advice("vardir", "Write sampling_variance=.", "sampling_variance"),
    # Choice models
    Advice(
        "nests rpar alt.var chid.var case alternatives",
        "This mlogit() takes one row for each respondent. For R's mlogit, use asclogit(), "
        "nlogit() or mixlogit().",
        verbs=["mlogit"],
    ),
    Advice("rpar rand", "Write random=, as in random={'time': 'normal'}.", verbs=["mixlogit"]),
    Advice(
        "id ids id.var",
        "Write panel='column' for the person, and case='column' for each of their choices.",
        verbs=["mixlogit"],
    ),
    Advice("group id ids chid", "Write case='column'.", verbs=["asclogit", "nlogit", "mixlogit"]),
    Advice(
        "strata case id ids",
        "Write group='column' for the matched sets. Sampling strata go in design().",
        verbs=["clogit"],
    ),
    Advice("basealternative baseoutcome reflevel", "Write base=.", "base"),
    Advice("noconstant", "Write constant=False.", "constant"),
    Advice("fweight fw", "Write weight='column', weight_type='frequency'.", "weight_type"),
    Advice("iweight iw", "Write weight='column', weight_type='importance'.", "weight_type"),
    Advice("robust", "Write vce='robust'.", "vce"),
    Advice("clusters", "Write cluster='column'.", "cluster"),
    Advice("iterate maxit maxiter", "Write max_iterations=.", "max_iterations"),
    # What is left for the verbs that work on a declared design
    Advice(
        "vce",
        "Standard errors follow the design. Write variance='taylor' or 'replicates' to choose "
        "between its two methods.",
        "variance",
    ),
    Advice("degf df dof", _DECLARE_DOF, "where"),
    Advice("degf df dof", _DECLARE_DOF, verbs=_GENERATORS),
    Advice(_DESIGN_PARTS, _DECLARE_FIRST, "where"),
    Advice(_DESIGN_PARTS, _DECLARE_FIRST, verbs=(*_GENERATORS, *_REWEIGHTING, "describe")),
    Advice("data design", "Leave it out: df.survey.<verb>(...) works on df itself."),
)

SAMPLE_SIZE_ADVICE = (
    Advice("moe e error precision half_width", "Write margin=, as in margin=0.03."),
    Advice("delta diff", "Write difference=."),
    Advice("p p1", "Write proportion=."),
    Advice("p2", "Write difference=, the second group's proportion less the first's."),
    Advice("std sigma S", "Write sd=."),
    Advice("alpha sig.level level", "Write conf_level=: 0.95 gives a test at 5%."),
    Advice("deff", "Write design_effect=."),
    Advice("resp_rate response", "Write response_rate=."),
    Advice("population pop_size fpc", "Write population_size=."),
)


def keyword_advice(
    guess: str, verb: str, parameters: Collection[str], table: Sequence[Advice]
) -> str | None:
    """Sentences that say how a verb with these parameters does what the guessed keyword asks."""
    for advice in table:
        if advice.fits(guess, verb, parameters):
            return advice.text.replace("<verb>", verb)
    return None
