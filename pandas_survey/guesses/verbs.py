"""The functions of R's survey package and the commands of Stata, and the call that each is here."""

from pandas_survey.guesses.values import is_among

# Space-separated guesses, and what follows "df.survey." in our spelling.
CALLS = {
    "svydesign svyset as_survey as_survey_design": "design('w', strata='stratum', psu='psu')",
    "svrepdesign as_survey_rep": "design('w', replicates=['w1', 'w2'], method='brr')",
    "twophase two_phase multiphase": "subsample('employed', by='sex')",
    "as.svrepdesign": "jackknife()",
    "srswor draw gsample surveyselect": "sample(2, strata='stratum', seed=1)",
    "UPsystematic UPsampford samplepps pps": "sample(5, size='w', seed=1)",
    "mstage": "sample(2, strata='stratum', psu='psu', ssu_n=2, seed=1)",
    "strAlloc neyman": "allocate(20, strata='stratum', variable='y')",
    "svydescribe summary": "describe()",
    "svymean survey_mean": "mean('y')",
    "svytotal survey_total sum": "total('y')",
    "svyratio survey_ratio": "ratio('y', 'x')",
    "svyciprop survey_prop prop value_counts": "proportion('group')",
    "svytable tabulate tab table": "crosstab('group', 'sex')",
    "svyquantile survey_quantile": "quantile('y', 0.5)",
    "survey_median": "median('y')",
    "survey_count survey_tally size": "count(by='group')",
    "svyvar survey_var variance": "var('y')",
    "survey_sd sd": "std('y')",
    "survey_corr cor correlate": "corr(['y', 'x'])",
    "svycdf ecdf": "cdf('y', [1, 2])",
    "svygini gini svygei svyatk svyqsr theil atkinson": "inequality('x', measure='gini')",
    "svylorenz": "lorenz('x', [0.2, 0.8])",
    "svyfgt svyarpr fgt": "poverty('x', line=2)",
    "tbl_svysummary tbl_summary table1 tableone dtable": "summary_table(['y'], by='sex')",
    "svyranktest ranksum kwallis wilcoxon kruskal": "ranktest('y', by='sex')",
    "svyby groupby group_by by over": "mean('y', by='group')",
    "subset subpop filter where": "mean('y', where='x > 2')",
    "svystandardize": "mean('y', standardize={'sex': {'f': 51, 'm': 49}})",
    "withReplicates": "jackknife().survey.apply(lambda rows, weights: rows.y @ weights)",
    "svycontrast lincom nlcom": (
        "mean('y', by='sex', covariance=True).survey.contrast({'gap': {'f': 1, 'm': -1}})"
    ),
    "vcov": "mean('y', by='sex', covariance=True).survey.covariance()",
    "MIcombine": "pool('imputation')",
    "withPV": "pooled(lambda d: d.survey.mean('score'), {'score': ['x', 'y']})",
    "svychisq": "chisq('group', 'sex')",
    "svygofchisq": "chisq('sex', expected={'f': 51, 'm': 49})",
    "svyttest": "ttest('y', by='sex')",
    "svyglm regress lm ols": "glm('y ~ x')",
    "logit logistic": "glm('employed ~ x', family='binomial')",
    "probit": "glm('employed ~ x', family='binomial', link='probit')",
    "poisson": "glm('visits ~ x', family='poisson')",
    "svyolr polr": "ologit('group ~ x')",
    "multinom svymultinom svy_vglm": "mlogit('group ~ x')",
    "svycoxph coxph stcox": "cox('x ~ y', event='employed')",
    "svykm survfit sts": "kaplan_meier('x', event='employed')",
    "svylogrank survdiff": "logrank('x', event='employed', by='sex')",
    "postStratify": "poststratify('sex', {'f': 510, 'm': 490})",
    "trimWeights": "trim(upper=8)",
    "eblupFH mseFH fayherriot": "fay_herriot('y ~ x', sampling_variance='v')",
    "eblupSFH mseSFH": "fay_herriot('y ~ x', sampling_variance='v', area='area', neighbours=pairs)",
    "eblupRY": "fay_herriot('y ~ x', sampling_variance='v', area='area', time='year')",
    "eblupBHF pbmseBHF ebBHF pbmseebBHF ebp": (
        "nested_error('y ~ x', area='stratum', population=census)"
    ),
    "cmclogit": "asclogit('choice ~ gc', case='individual', alternatives='mode')",
    "cmmixlogit cmxtmixlogit": (
        "mixlogit('choice ~ ttme', random={'ttme': 'normal'}, case='individual', "
        "alternatives='mode')"
    ),
}


def call_for(guess: str) -> str | None:
    """An example of the call that does what R or Stata does under this name."""
    for guesses, call in CALLS.items():
        if is_among(guess, guesses):
            return f"df.survey.{call}"
    return None
