"""Small made-up files in the shapes that registries and statistical offices send."""

import bz2
import datetime as dt
import gzip
import lzma
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import miscr
from miscr import LifeTable
from tests.helpers import FIXTURES, tiny, values

FILES = FIXTURES / "files"


def read(name, **options):
    return miscr.read_table(FILES / name, **options)


def written(tmp_path, text, name="t.csv"):
    (tmp_path / name).write_text(text, "utf-8")
    return tmp_path / name


def test_seers_unknown_cause_is_unknown():
    cohort = miscr.Cohort(
        read("seer_unknown_cod.csv"), time="months", status="status", dead=["Dead"], cause="cod"
    )
    assert cohort.event.tolist() == [2, 1, -1, 0, 0]


@pytest.mark.parametrize("label", ["[Not Available]", "Dead, cause unknown", "Unknown cause", "7797"])
def test_other_spellings_of_an_unknown_cause_are_pointed_out(label):
    with pytest.warns(miscr.DataWarning, match="unknown="):
        tiny([1, 2, 3], [0, "Cancer of unknown primary", label])


def test_naaccrs_vital_status():
    data = read("naaccr_vital_status.csv")
    with pytest.warns(miscr.DataWarning, match=r"dead=\[0\]"):
        miscr.Cohort(data, time="survivalMonths", status="vitalStatus")


def test_padded_measurements_are_numbers_and_padded_codes_are_text(tmp_path):
    assert read("seer_padded_numbers.csv").iloc[0].tolist() == [70, 14, 1]
    path = written(tmp_path, "Survival months,ageAtDiagnosis,county,x\n0009,060,007,01\nUnknown,999,011,02\n")
    with pytest.warns(miscr.DataWarning, match="'Unknown' was read as missing"):
        frame = miscr.read_table(path, missing={"ageAtDiagnosis": 999}, numbers="x")
    assert frame.iloc[0].tolist() == [9, 60, "007", 1] and frame.iloc[1].isna().tolist() == [
        True,
        True,
        False,
        False,
    ]


def test_padded_text_in_a_model_is_pointed_out():
    cohort = tiny(np.arange(1, 61), np.arange(60) % 7 > 0, v=[f"{j % 20:03}" for j in range(60)])
    with pytest.warns(miscr.DataWarning, match="numbers="):
        miscr.fit(cohort, miscr.Cox("v"))


MARKED = pd.DataFrame(
    {
        "dx": [dt.date(2010, 3, 15), dt.date(1900, 1, 1)],
        "size": [1.5, 99.9],
        "code": ["01", "09"],
        "stage": ["I", "UNKNOWN"],
    }
)
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False, date_format="%d.%m.%Y"),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.astype({"size": "float32", "code": "category"}).to_parquet(path),
    "dta": lambda frame, path: pyreadstat.write_dta(frame, str(path)),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
}


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize(
    "date", ["1900-01-01", "01/01/1900", dt.date(1900, 1, 1), pd.Timestamp("1900-01-01")]
)
def test_missing_works_on_every_type_in_every_format(tmp_path, kind, date):
    WRITERS[kind](MARKED, tmp_path / f"t.{kind}")
    frame = miscr.read_table(tmp_path / f"t.{kind}", missing=[date, "99.9", 9, "Unknown"])
    assert frame.iloc[0].notna().all() and frame.iloc[1].isna().all()


def test_labels_of_text_variables():
    frame = read("spss_string_labels.sav", missing=["Unknown"])
    assert frame["status"].tolist() == ["Dead", "Alive", "Dead"] and frame["cause"].dropna().tolist() == [
        "Cancer"
    ]
    assert read("spss_string_labels.sav", labels=False)["status"].tolist() == ["D", "A", "D"]


def test_statas_display_formats():
    with pytest.warns(miscr.DataWarning, match="'tm' records only the month"):
        row = read("stata_date_formats.dta").iloc[0]
    assert set(row[["td", "dx", "old", "tc"]]) == {pd.Timestamp("2010-03-15")}
    assert (row["exit"], row["tm"]) == (pd.Timestamp("2011-04-19"), pd.Timestamp("2010-03-16"))
    assert read("date_9999.dta")["d"].dt.year.tolist() == [2010, 9999]


@pytest.mark.parametrize(
    ("kind", "display", "value"),
    [
        ("dta", "%td", 17993.15625),
        ("dta", "%-tdCCYY-NN-DD", 17993.15625),
        ("dta", "%tC", 17993.15625 * 86_400_000),
        ("xpt", "YYMMDDD10", 17993.15625),
        ("xpt", "E8601DA10", 17993.15625),
        ("xpt", "DATEAMPM22", 17993.15625 * 86_400),
        ("sav", "EDATE10", (17993.15625 + 137_775) * 86_400),
    ],
)
def test_stored_dates_keep_their_fraction_of_a_day(tmp_path, kind, display, value):
    writer = {"dta": pyreadstat.write_dta, "xpt": pyreadstat.write_xport, "sav": pyreadstat.write_sav}[kind]
    writer(pd.DataFrame({"d": [value, np.nan]}), str(tmp_path / f"t.{kind}"), variable_format={"d": display})
    dates = miscr.read_table(tmp_path / f"t.{kind}")["d"]
    assert dates[0] == pd.Timestamp("2009-04-06 03:45") and pd.isna(dates[1])


@pytest.mark.parametrize(
    "roles",
    [
        {"start": "dx", "stop": "exit"},
        {"time": "months"},
        {"time": "months", "time_unit": "months", "max_time": 60},
    ],
)
def test_a_code_for_unknown_is_no_follow_up(roles):
    with pytest.raises(miscr.MiscrError, match=r"over 130 years of follow-up in row 1.*9999"):
        miscr.Cohort(read("sentinel_exit.csv"), status="dead", **roles)


def test_long_follow_up_that_may_be_real():
    assert tiny([400, 4500, 999], [0, 1, 1]).time.max() == 4500  # days, under the default unit
    with pytest.warns(miscr.DataWarning, match="9999 in row 1, far beyond"):
        miscr.Cohort(read("sentinel_exit.csv"), time="months", time_unit="days", status="dead")


@pytest.mark.parametrize(
    ("start", "stop", "days"),
    [
        ([20111115, 201111, 2011], [20111120] * 3, [5, 10, 162]),
        (["2011-11-15", "2011-11", "2011"], ["2011-11-20"] * 3, [5, 10, 162]),
        (["20111115", "20111199", "20119999"], ["2011-11-20"] * 3, [5, 10, 162]),
        (["2011-11-15", "Nov 2011", "99/99/2011"], ["2011-11-20"] * 3, [5, 10, 162]),
        ([2011] * 3, ["2011-11-20", "2012-07-02", "2011-01-01"], [162, 366, 0]),
        (["2011-11-20", "2011-10-31", "2011-11"], ["2011-11"] * 3, [5, 15, 7]),
    ],
)
def test_a_date_without_its_day_or_month_is_the_midpoint_of_those_possible(start, stop, days):
    data = pd.DataFrame({"dx": start, "exit": stop, "dead": 1})
    with pytest.warns(miscr.DataWarning, match="midpoint"):
        assert (
            miscr.Cohort(data, start="dx", stop="exit", status="dead", time_unit="days").time.tolist() == days
        )


def test_partial_dates_from_a_file_in_a_period(tmp_path):
    path = written(
        tmp_path, "dx,exit,dead\n25/12/2010,01/03/2012,1\n11/2011,20/11/2011,1\n14/02/2010,14/02/2013,0\n"
    )
    with pytest.warns(miscr.DataWarning, match="lacks the day"):
        cohort = miscr.Cohort(
            miscr.read_table(path), start="dx", stop="exit", status="dead", time_unit="days"
        )
    assert cohort.time[1] == 10
    assert values(miscr.kaplan_meier(cohort, period=(2010, 2011), times=[10]))[0] == pytest.approx(2 / 3)


def test_lines_around_the_header(tmp_path):
    assert read("cbioportal_header.txt").columns.tolist() == ["PATIENT_ID", "AGE", "OS_MONTHS", "OS_STATUS"]
    assert read("tcga_three_headers.txt", missing=["[Not Applicable]"])["death_days_to"][0] == 100
    assert miscr.read_table(written(tmp_path, "age,size\nyears,mm\n61,3\n"), skip=2).iloc[0].tolist() == [
        61,
        3,
    ]
    with pytest.warns(miscr.DataWarning, match="row name"):
        assert read("r_write_table.txt").iloc[0].to_dict() == {"age": 61, "time": 1.5, "dead": 1}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("seer_no_names.csv", "no row of column names"),
        ("naaccr.xml", "NAACCR XML, which miscr does not read"),
    ],
)
def test_refusals(name, message):
    with pytest.raises(miscr.MiscrError, match=message):
        read(name)


@pytest.mark.parametrize(
    ("content", "named"),
    [
        ('[{"age": 61}]', "JSON"),
        ("<!DOCTYPE html><p>", "HTML"),
        ("%PDF-1.7", "PDF"),
        ("SQLite format 3", "SQLite"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, content, named):
    with pytest.raises(miscr.MiscrError, match=named):
        miscr.read_table(written(tmp_path, content))


def test_formulas_without_values_and_short_icd_codes():
    with pytest.warns(miscr.DataWarning, match="'E2', 'E3' have no stored values"):
        read("formula_no_value.xlsx")
    with pytest.raises(miscr.MiscrError, match=r"'C18' in row 0.*too short"):
        miscr.group_icd10(read("icd_three_characters.csv")["cod"], {"colon": "C18.1-C18.8"})


def test_a_transport_file_of_two_data_sets():
    with pytest.warns(miscr.DataWarning, match="the first of 'A', 'B'"):
        assert read("two_members.xpt").equals(read("patients.xpt5"))
    assert read("two_members.xpt", sheet="B").columns.tolist() == ["PSA", "VISIT"]


def pack(path, how):
    target = path.with_name(f"packed.{how}")
    if how == "zip":
        with zipfile.ZipFile(target, "w") as archive:
            archive.write(path, f"export/{path.name}")
            archive.writestr("export/README.txt", "About")
            archive.writestr(f"__MACOSX/._{path.name}", "")
    elif how == "tar.gz":
        with tarfile.open(target, "w:gz") as archive:
            archive.add(path, path.name)
    else:
        target.write_bytes({"gz": gzip, "bz2": bz2, "xz": lzma}[how].compress(path.read_bytes()))
    return target


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("how", ["zip", "gz", "bz2", "xz", "tar.gz"])
def test_every_format_may_be_packed(tmp_path, kind, how):
    WRITERS[kind](MARKED, path := tmp_path / f"t.{kind}")
    pd.testing.assert_frame_equal(miscr.read_table(pack(path, how)), miscr.read_table(path))


def test_an_archive_of_several_tables(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("a.csv", "x\n1\n")
        archive.writestr("b.csv", "x\n2\n")
    with pytest.raises(miscr.MiscrError, match=r"'a.csv', 'b.csv'.*sheet="):
        miscr.read_table(tmp_path / "t.zip")
    assert miscr.read_table(tmp_path / "t.zip", sheet="b.csv")["x"][0] == 2


def test_r_objects():
    assert read("patients.rds").to_dict("list") == {"age": [61, 70], "time": [1.5, 2], "dead": [1, 0]}
    frame = read("r_objects.rda", sheet="d", missing=["Unknown"])
    dates = [pd.Timestamp("2010-03-15"), pd.Timestamp("2010-07-01 00:30"), pd.Timedelta(weeks=1)]
    assert frame.iloc[0].tolist() == [61, "II", *dates, True, "Sète", "Male"]
    assert frame.iloc[1, :-1].isna().all() and pd.isna(frame["sex"][2])
    assert frame["stage"].cat.categories.tolist() == ["II", "I"]


def test_an_r_rate_table_is_the_built_in_one():
    """The fixture is ages 60 to 62 in 2000 and 2001 of the survival package's survexp.us."""
    table, us = LifeTable.read(FILES / "r_objects.rda", sheet="us"), LifeTable.us()
    assert repr(table) == "LifeTable of ages 60 to 62, years 2000 to 2001, by sex"
    for key, rates in zip(table.keys, table.rates, strict=True):
        assert_allclose(rates, us.rates[us.keys.index(key), 30:32, 60:63], rtol=1e-3)


def rate(table, key, year, age):
    return table.rates[table.keys.index(key), year - table.first_year, age - table.first_age]


@pytest.mark.filterwarnings("ignore::miscr.LifeTableWarning")
@pytest.mark.parametrize(
    ("name", "strata", "cell", "expected"),
    [
        ("life_wide_qx.csv", ("sex",), (("Female",), 0, 99), -np.log(1 - 0.33)),
        ("life_male_indicator.csv", ("male",), ((1,), 0, 61), 0.02717),
        ("life_male_indicator_pop.csv", ("male",), ((1,), 0, 61), 0.02717),
        ("life_extra_counts.csv", ("Sex",), (("Male",), 0, 61), -np.log(1 - 0.012)),
        ("life_wpp.csv", ("Sex",), (("Male",), 2011, 61), 0.01941),
        ("life_years_across.tsv", (), ((), 2012, 66 - 1), 0.0131),
        ("life_and_older.csv", (), ((), 0, 81), 0.1),
        ("ons_single_year.xlsx", ("sex",), (("Female",), 2018, 61), 0.01358),
        ("nchs_layout.xlsx", ("sex",), (("Male",), 2021, 98), -np.log(1 - 0.31124)),
        ("eurostat_layout.tsv", ("sex",), (("F",), 2020, 85), 0.16),
    ],
)
def test_published_life_tables(name, strata, cell, expected):
    table = LifeTable.read(FILES / name)
    assert table.strata == strata and rate(table, *cell) == pytest.approx(expected)


LAYOUTS = {
    "who": ",,2019,2019,2019\nIndicator,Age Group,Both sexes,Male,Female\n"
    '"nqx - probability of dying",<1 year,0.3,0.4,0.5\n'
    "nMx - age-specific death rate,<1 year,0.002,0.003,0.001\nnMx - age-specific death rate,1-4 "
    "years,0.015,0.02,0.01\n",
    "ssa": "Period life table, 2019\n,Male,,Female,\n"
    "Exact age,Death probability,Number of lives,Death probability,Number of lives\n"
    f'0,0.006,"100,000",0.005,"100,000"\n1,{-np.expm1(-0.02)},"99,400",0.01,"99,500"\n',
    "ages across": f"Death probabilities of males\nYear,0,1\n2018,0.1,0.1\n2019,0.1,{-np.expm1(-0.02)}\n",
    "headed": "year,age,qx_male,mx_male,qx_female,mx_female\n"
    "2019,0,0.1,0.1,0.1,0.1\n2019,1,0.5,0.02,0.5,0.01\n",
    "eurostat csv": "indic_de,sex,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\nLIFEXP,M,Y1,AT,2019,79,\n"
    "DEATHRATE,M,Y_LT1,AT,2019,0.003,p\nDEATHRATE,M,Y1,AT,2019,0.02,\nDEATHRATE,M,Y_GE1,AT,2019,,\n",
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_more_layouts_match_a_cohort_however_it_spells_sex(tmp_path, name):
    table = LifeTable.read(written(tmp_path, LAYOUTS[name]))
    cohort = tiny([1], [0], age=[1.0], start=[2019.0], Gender=["males"])
    assert values(miscr.expected_survival(cohort, table, times=[1]))[0] == pytest.approx(np.exp(-0.02))


def test_a_wide_table_that_does_not_say_what_it_holds(tmp_path):
    path = written(tmp_path, "age,Males,Females\n98,0.35,0.31\n99,0.37,0.33\n")
    with pytest.warns(miscr.LifeTableWarning, match="death='Males'"):
        assert rate(LifeTable.read(path), ("Male",), 0, 98) == 0.35
    assert rate(LifeTable.read(path, death="Males"), ("Female",), 0, 98) == pytest.approx(-np.log(0.69))
    with pytest.raises(miscr.MiscrError, match="counts"), pytest.warns(miscr.LifeTableWarning):
        LifeTable.read(written(tmp_path, "age,Males,Females\n60,85999,91515\n61,85050,90912\n"))


def test_one_country_of_several(tmp_path):
    path = written(tmp_path, "geo,age,rate\nAT,0+,0.01\nBE,0+,0.02\n")
    table = LifeTable.read(path, where={"geo": "BE"})
    assert (table.strata, table.rates.item()) == ((), 0.02)


AGES = np.arange(100)
GOMPERTZ = 1e-4 * np.exp(0.08 * AGES)


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (GOMPERTZ[::-1] + 0.004, "lower in the old"),
        (1.0 * (AGES > 70), "0 or 1"),
        (GOMPERTZ * (1 + 9 * (AGES == 65)), "age 65"),
    ],
)
def test_an_implausible_table(rates, message):
    with pytest.warns(miscr.LifeTableWarning, match=message):
        LifeTable.from_frame(pd.DataFrame({"age": AGES, "rate": rates}))


def test_absent_ages():
    with pytest.warns(miscr.LifeTableWarning, match="lacks ages 70 to 79"):
        LifeTable.read(FILES / "life_age_gap.csv")


def test_no_row_of_a_published_table_is_lost(tmp_path):
    text = LAYOUTS["who"].replace("nMx - ", "nMx \u2013 ", 1).replace("\nIndicator", "\n\nIndicator")
    (tmp_path / "who.csv").write_text(text, "utf-8")
    assert LifeTable.read(tmp_path / "who.csv").rates[0, 0, :2].tolist() == [0.003, 0.02]
    text = (FILES / "eurostat_layout.tsv").read_text().replace("A,DEATHRATE,F,Y1,AT", "Y1")
    (tmp_path / "eurostat.tsv").write_text(text)
    with pytest.raises(miscr.MiscrError, match="needs the keys"):
        LifeTable.read(tmp_path / "eurostat.tsv")
