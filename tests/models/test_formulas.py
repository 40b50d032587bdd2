"""A formula means one thing, in the fit and in every scenario, whatever its columns are called."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import miscr
from miscr import Cox, RoystonParmar
from tests.helpers import coded, two_causes, values, with_gaps

DATA = two_causes(400)
AGE = DATA["age"]


def predictions(model, data=DATA):
    fit = miscr.fit(coded(data) if isinstance(data, pd.DataFrame) else data, model)
    results = [
        miscr.standardise(fit, "survival", times=[3], at={"50": {"age": 50}, "80": {"age": 80}}),
        miscr.standardise(fit, "survival", times=[3], over="age > 75"),
        fit.predict({"age": 80, "z": 0, "stage": "a"}, times=[3]),
    ]
    return np.concatenate([values(result, column) for result in results for column in ("estimate", "se")])


def log_likelihood(model, data=DATA):
    return miscr.fit(coded(data), model).statistics()["log_likelihood"][0]


@pytest.mark.parametrize("kind", [Cox, RoystonParmar])
@pytest.mark.parametrize(
    ("summarised", "fixed"),
    [
        ("I(age - age.mean())", "age"),
        ("I((age - np.mean(age)) / age.std())", "age"),
        ("I(age / max(age)):z + z", "age:z + z"),
        ("I(age > age.median())", f"I(age > {AGE.median()})"),
        ("I((age - age[z > 0].mean())**2)", f"I((age - {AGE[DATA['z'] > 0].mean()})**2)"),
        ("np.clip(age, *age.quantile([0.1, 0.9]))", f"np.clip(age, *{AGE.quantile([0.1, 0.9]).tolist()})"),
    ],
)
def test_a_summary_of_a_column_is_fixed_with_the_fit(kind, summarised, fixed):
    assert_allclose(predictions(kind(summarised)), predictions(kind(fixed)), rtol=1e-6)


def test_a_summary_is_the_same_in_every_imputed_data_set():
    imp = miscr.impute(coded(with_gaps(DATA, cause=0, age=0.3)), ["age"], m=3, iterations=2, seed=1)
    fixed = Cox(f"I(age > {imp[0]['age'].median()})")
    assert_allclose(predictions(Cox("I(age > age.median())"), imp), predictions(fixed, imp))


@pytest.mark.parametrize("term", ["I(age.rank())", "I(age - age.groupby(stage).transform('mean'))"])
def test_a_term_that_reads_other_rows_fits_but_has_no_scenarios(term):
    fit = miscr.fit(coded(DATA), Cox(term))
    column = eval(term[2:-1], {"age": AGE, "stage": DATA["stage"]})
    assert fit.statistics()["log_likelihood"][0] == pytest.approx(
        log_likelihood(Cox("v"), DATA.assign(v=column))
    )
    for options in ({"over": "age > 70"}, {"at": {"old": {"age": 80}}}):
        with pytest.raises(miscr.MiscrError, match="depends on the other patients"):
            miscr.standardise(fit, "survival", times=[3], **options)


@pytest.mark.parametrize(
    ("names", "formula"),
    [
        (("CD4+", "CD4-", "class"), "rcs(`CD4+`, 2) + rcs(`CD4-`, 2) + C(`class`)"),
        (("a b", "a_b", "it's"), """rcs(Q('a b'), 2) + rcs(a_b, 2) + C(Q("it's"))"""),
        (("\u00b5g", "\u03bcg", "m\u00b2"), "rcs(\u00b5g, 2) + rcs(`\u03bcg`, 2) + `m\u00b2`"),
        (("rcs", "np", "C"), "rcs(rcs, 2) + rcs(`np`, 2) + C(C)"),
    ],
)
def test_any_name_will_do(names, formula):
    renamed = DATA.rename(columns=dict(zip(["z", "age", "stage"], names, strict=True)))
    plain = miscr.fit(coded(DATA), Cox("rcs(z, 2) + rcs(age, 2) + stage")).coefficients()
    odd = miscr.fit(coded(renamed), Cox(formula)).coefficients()
    assert_allclose(values(odd), values(plain), rtol=1e-9)
    assert names[2] in values(odd, "term")[-1]


@pytest.mark.parametrize("formula", ["age + age**2", "age^3", "log(age)**2", "z + age - 70", "(age)**2"])
def test_arithmetic_between_terms_is_refused(formula):
    with pytest.raises(miscr.MiscrError, match=r"write I\("):
        log_likelihood(Cox(formula))


@pytest.mark.parametrize("formula", ["age * age", "age - z", "rcs(age, knots=[55, 70])"])
def test_a_formula_that_is_only_a_line_says_so(formula):
    with pytest.warns(miscr.DataWarning, match=r"write I\(|straight line"):
        assert log_likelihood(Cox(formula)) == pytest.approx(log_likelihood(Cox("age")))


def test_operators_of_terms_and_powers_of_ten():
    assert log_likelihood(Cox("(x + z + age)**2 - age:z")) == pytest.approx(
        log_likelihood(Cox("x * z + x * age"))
    )
    assert log_likelihood(Cox("exp10(z / 5)")) == pytest.approx(log_likelihood(Cox("I(10 ** (z / 5))")))


@pytest.mark.parametrize(("key", "term"), [("rcs(age,2)", "rcs(age, 2)"), ("z : x", "x:z"), ("`x`", "x")])
def test_tvc_and_tests_take_any_spelling(key, term):
    typed, canonical = (
        miscr.fit(coded(DATA), RoystonParmar("rcs(age,2) + x * z", tvc={one: 1})) for one in (key, term)
    )
    assert_allclose(values(typed.coefficients()), values(canonical.coefficients()))
    for ending in ("", ":rcs(log time)"):
        assert typed.wald_test(key + ending).to_frame().equals(canonical.wald_test(term + ending).to_frame())


EDGES = [0, 58, 66, 75, 99]
GROUPS = {
    "closed right": pd.cut(AGE, EDGES),
    "closed left": pd.cut(AGE, EDGES, right=False),
    "mixed": pd.cut(AGE, EDGES, labels=["<=58", "(58,66]", "a]:x", "[75"]),
}


@pytest.mark.parametrize("labels", GROUPS)
@pytest.mark.parametrize("term", ["group", "group:x"])
def test_a_wald_test_does_not_read_the_labels(labels, term):
    groups = GROUPS[labels]
    odd, plain = DATA.assign(group=groups), DATA.assign(group=groups.cat.rename_categories(list("abcd")))
    for test in (
        lambda data: miscr.fit(coded(data), Cox("group * x")).wald_test(term),
        lambda data: miscr.wald_test([smf.ols("time ~ group * x", data).fit()], term),
    ):
        assert values(test(odd), "df1") == 3
        assert values(test(odd), "p_value") == pytest.approx(values(test(plain), "p_value"))


def test_a_column_stands_for_its_factor_or_spline():
    fit = miscr.fit(coded(DATA), Cox("C(stage) + rcs(age, 3) + z"))
    assert [values(fit.wald_test(name), "df1")[0] for name in ("stage", "age")] == [2, 3]


@pytest.mark.parametrize(
    "formula", ["rcs(age, 3)", "bs(age, df=4)", "I(age > age.median())", "scale(age) + x"]
)
def test_counts_are_repeated_rows_in_knots_summaries_and_efrons_ties(formula):
    data = two_causes(200, days=1).assign(n=lambda d: 1 + 4 * (d["age"] > 70))
    counted = miscr.fit(coded(data, weights="n"), Cox(formula))
    repeated = miscr.fit(coded(data.loc[data.index.repeat(data["n"])]), Cox(formula))
    for column in ("estimate", "se"):
        assert_allclose(
            values(counted.coefficients(), column), values(repeated.coefficients(), column), rtol=1e-6
        )


def test_counts_in_the_millions_keep_efrons_answer():
    data = two_causes(200, days=1)
    fits = [miscr.fit(coded(data.assign(n=n), weights="n"), Cox("x")) for n in (20_000, 2_000_000)]
    assert values(fits[1].coefficients()) == pytest.approx(values(fits[0].coefficients()), rel=1e-5)


def test_a_duration_is_a_number_of_days():
    days = np.arange(len(DATA)) % 40
    durations = coded(DATA.assign(wait=pd.to_timedelta(days, unit="D")))
    fit, expected = miscr.fit(durations, Cox("wait")), miscr.fit(coded(DATA.assign(wait=days)), Cox("wait"))
    assert_allclose(values(fit.coefficients()), values(expected.coefficients()))
    week = pd.Timedelta(weeks=1)
    assert values(fit.predict({"wait": week}, times=[2])) == values(expected.predict({"wait": 7}, times=[2]))
    assert len(miscr.kaplan_meier(durations, by="wait", times=[0]).select(wait=week)) == 1
