"""A text file as people save it gives the clean file's frame, or a message with the way out."""

import bz2
import gzip
import lzma
import unicodedata
import zipfile
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from procova import DataError, OptionError, ProcovaWarning, procova, read_table
from procova.data.reading import cells, limits, regular, tables, unpacking

CLEAN = """id,arm,site,Y,cost
1,Placebo,Malmö,12.5,1234.5
2,Drug,Zürich,,22345.25
3,Drug,Malmö,-0.75,17.0
4,Placebo,Oslo,3.0,1000000.5
5,Drug,Oslo,8.25,950.0
"""
EXPECTED = pd.DataFrame(
    {
        "id": [1, 2, 3, 4, 5],
        "arm": ["Placebo", "Drug", "Drug", "Placebo", "Drug"],
        "site": ["Malmö", "Zürich", "Malmö", "Oslo", "Oslo"],
        "Y": [12.5, np.nan, -0.75, 3, 8.25],
        "cost": [1234.5, 22345.25, 17, 1000000.5, 950],
    }
)
LINES = CLEAN.splitlines()
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def each_line(change):
    return "".join(f"{change(number, line)}\n" for number, line in enumerate(LINES))


def quoted(line):
    return ",".join(f'"{cell}"' for cell in line.split(","))


@pytest.fixture(params=["small", "large"])
def read(tmp_path, request, monkeypatch):
    """Large files take short cuts, which must change nothing."""
    if request.param == "large":
        monkeypatch.setattr(regular, "LARGE_BYTES", 0)
        monkeypatch.setattr(cells, "_PROBED", 2)

    def read(content, name="data.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "pipes": CLEAN.replace(",", "|"),
    "decimal commas": GERMAN,
    "points between thousands": GERMAN.replace("1234", "1.234").replace("1000000", "1.000.000"),
    "spaces between thousands": GERMAN.replace("22345", "22\u00a0345").replace("1234", "1 234"),
    "commas between thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "Swiss and Indian": CLEAN.replace("1234", "1'234").replace("1000000.5", '"10,00,000.5"'),
    "true minus": CLEAN.replace("-0.75", "\u22120.75"),
    "exponent": CLEAN.replace("12.5", "1.25E+01"),
    "title": f"Study 7, final data\n\n{CLEAN}",
    "title with separators": f"Study 7,,,,\n,,,,\n{CLEAN}",
    "export details": f"Exported,2024-01-01\nRows,5\nBy,Data management\n{CLEAN}",
    "group names": f"Who,,,Outcomes,\n{CLEAN}",
    "Excel's hint": f"sep=;\n{GERMAN}",
    "empty rows": each_line(lambda n, line: f"{line}\n" + ["", ",,,,", "  "][n % 3]),
    "empty columns": each_line(lambda n, line: f",{line},,"),
    "a last separator in rows": each_line(lambda n, line: line + "," * bool(n)),
    "a last separator in some": each_line(lambda n, line: line + "," * (n % 2)),
    "write.csv's row names": each_line(lambda n, line: f'"{n or ""}",{line}'),
    "write.table's row names": each_line(lambda n, line: f'"{n}",' * bool(n) + line),
    "write.table": each_line(lambda n, line: f'"{n}" ' * bool(n) + quoted(line).replace(",", " ")),
    "pandas' index": each_line(lambda n, line: f"{n - 1 if n else ''},{line}"),
    "spaces": each_line(lambda n, line: f" {line.replace(',', ' , ')} "),
    "all in quotes": each_line(lambda n, line: quoted(line)),
    "spaces before quotes": each_line(lambda n, line: quoted(line).replace(",", ", ")),
    "line break in a name": CLEAN.replace("site", '"site\n"'),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    **{m: CLEAN.replace(",,", f",{m},") for m in ("NA", "N/A", "n/a", ".", " ", ".A", "#DIV/0!")},
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_frame(name, read):
    assert_frame_equal(read(SAME[name]), EXPECTED)


REPORTED = {
    "read as cp1252, with text such as 'Malmö'": CLEAN.encode("cp1252"),
    "UTF-8 mixed with cp1252": CLEAN.encode().replace("ü".encode(), b"\xfc"),
    "read 'drug' as 'Drug'": CLEAN.replace("2,Drug", "2,drug "),
    "row of units": each_line(lambda n, line: line + "\n,,,kg,EUR" * (n == 0)),
    "total or note": f"{CLEAN}Total,,,23,1024547.25\n",
    "totals of columns": f"{CLEAN}15,,,23,1024547.25\n",
    "to the end, .'Mean'": f"{CLEAN}Mean,,,6,5\nSEM,,,1,2\nN,,,4,5\nCI width,,,4,8\n",
    "'Mean D'": f"{CLEAN}Mean D,,,6,5\n",
    "read 'D rug' as 'Drug'": CLEAN.replace("5,Drug", "5,D rug"),
    "note from line 8": f"{CLEAN}\nSource: the study's database\n",
    "'Exported on 1 May'": f"{CLEAN}Exported on 1 May,,,,\n",
}


@pytest.mark.parametrize("message", REPORTED)
def test_the_same_frame_with_a_warning(message, read):
    with pytest.warns(ProcovaWarning, match=message):
        assert_frame_equal(read(REPORTED[message]), EXPECTED)


@pytest.mark.parametrize(
    ("encoding", "words"),
    [("cp1251", ["Москва город", "Новосибирск"]), ("cp932", ["東京の病院です", "プラセボ群"])],
)
def test_other_code_pages(encoding, words, read):
    content = f"Y,site\n1,{words[0]}\n2,{words[1]}\n".encode(encoding)
    assert read(content, encoding=encoding)["site"].tolist() == words
    with pytest.warns(ProcovaWarning, match=f"read as {encoding}"):
        assert read(content)["site"].tolist() == words


def test_a_zip_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("data/trial.csv", CLEAN)
        archive.writestr("__MACOSX/data/._trial.csv", "x")
    assert_frame_equal(read_table(tmp_path / "a.zip"), EXPECTED)
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.writestr("other.csv", "a,b\n1,2\n")
    with pytest.raises(DataError, match="'data/trial.csv' and 'other.csv'. Choose with sheet="):
        read_table(tmp_path / "a.zip")
    assert_frame_equal(read_table(tmp_path / "a.zip", sheet="data/trial.csv"), EXPECTED)


def labels(frame):
    return frame["g"].fillna("missing").tolist()


def test_none_and_na_among_labels(read):
    assert labels(read("Y,g\n1,None\n2,Low\n3,\n4,N/A\n5,.\n")) == ["None", "Low", *["missing"] * 3]
    assert labels(read("Y,g\n1,None\n2,10\n3,20\n")) == ["None", "10", "20"]
    regions, sexes = "Y,g\n1,NA\n2,EU\n3,Asia\n", "Y,g\n1,NA\n2,male\n3,female\n"
    with pytest.warns(ProcovaWarning, match='one more label. If it means missing, pass na="NA"'):
        assert labels(read(regions))[0] == "NA"
    with pytest.warns(ProcovaWarning, match='as missing. If it is a label, pass na=""'):
        assert labels(read(sexes))[0] == "missing"
    with pytest.warns(ProcovaWarning, match="one more label"):
        assert labels(read(f"{sexes},male\n"))[0] == "NA"
    assert labels(read(regions, na="NA"))[0] == "missing"
    assert labels(read(sexes, na=""))[0] == "NA"
    assert labels(read('"Y","g"\n1,"NA"\n2,NA\n3,"EU"\n')) == ["NA", "missing", "EU"]


def test_codes_for_missing(read):
    frame = read("Y,g\n-99,a\n-99.0,unknown\n3,b\n", na=[-99, "unknown"])
    assert frame.isna().sum().tolist() == [2, 1]


def test_genotypes_keep_their_case_and_a_fit_says_so(read, trial):
    assert labels(read("Y,g\n1,AA\n2,Aa\n3,aa\n")) == ["AA", "Aa", "aa"]
    with pytest.warns(ProcovaWarning, match="count as two levels"):
        procova("Y ~ A + g", trial.assign(g=np.resize(["AA", "Aa", "aa"], len(trial))))


@pytest.mark.parametrize(
    ("content", "point", "comma"),
    [('a,b\n"1,250",1\n"2,500",2\n', 1250, 1.25), ("a;b\n1.250;1\n2.500;2\n", 1.25, 1250)],
)
def test_a_mark_that_could_be_either(content, point, comma, read):
    with pytest.raises(DataError, match="Column 'a' has numbers such as '1.250'.*decimal="):
        read(content)
    assert read(content, decimal=".")["a"][0] == point
    assert read(content, decimal=",")["a"][0] == comma


def test_one_column_settles_anothers_mark(read):
    for content in ["a;b\n1.250;1,5\n2.500;2\n", 'a,b\n"1,250",1.5\n"2,500",2\n']:
        with pytest.warns(ProcovaWarning, match="taken to separate thousands"):
            assert read(content)["a"].tolist() == [1250, 2500]
    for content in ['a,b\n"1,250","1,2"\n980,3\n', "a;b\n1.250;250.1\n980;401.9\n"]:
        with pytest.warns(ProcovaWarning, match="taken to be a decimal one"):
            assert read(content)["a"].tolist() == [1.25, 980]
    assert read("a;b\n1,250;1,5\n2,500;2\n")["a"].tolist() == [1.25, 2.5]
    with pytest.raises(DataError, match="decimal="):
        read("a\tb\n1.250\t1\n980\t2\n")
    assert read("a,b\n1.250,1\n2.500,2\n")["a"].tolist() == [1.25, 2.5]
    with pytest.raises(DataError, match="decimal="):
        read('a,b\n1.250,"1,2"\n2.500,3\n')


def test_types(read):
    frame = read(
        "ok,some,sex,long,longer,hex,day,sas\n"
        "TRUE,true,F,9007199254740993,123456789012345678901,0x1A,2024-01-31,31JAN2024\n"
        "FALSE,,F,9007199254740995,123456789012345678902,0x1B,,01FEB2024\n"
    )
    assert frame["ok"].tolist() == [True, False]
    assert frame["some"].tolist() == [True, pd.NA]
    assert frame.loc[0, ["sex", "long", "hex"]].tolist() == ["F", 9007199254740993, "0x1A"]
    assert frame["longer"].nunique() == 2
    assert frame.loc[0, "day"] == frame.loc[0, "sas"] == pd.Timestamp("2024-01-31")
    assert frame.loc[1, "day"] is pd.NaT


def test_the_order_of_day_and_month(read):
    assert read("Y,d\n1,01/02/2024\n2,31/01/2024\n")["d"][0] == pd.Timestamp("2024-02-01")
    either = "Y,d\n1,01/02/2024\n2,03/01/2024\n"
    with pytest.warns(ProcovaWarning, match="stay text. Pass day_first="):
        assert read(either)["d"][0] == "01/02/2024"
    assert read(either, day_first=False)["d"][0] == pd.Timestamp("2024-01-02")


def test_what_only_looks_like_an_annotation_is_kept(read):
    assert len(read("kind,arm,Y\nPartial,a,1\nPartial,b,5\nTotal,a,3\n")) == 3
    assert len(read("a,b\n<5,<1\n7,2\n8,3\n9,4\n")) == 4
    assert read("name,2019,2020\nx,1,2\ny,3,4\n").columns.tolist() == ["name", "2019", "2020"]
    assert read('"","a"\n"P7",1\n"P9",2\n').index.tolist() == ["P7", "P9"]
    assert read('a,note\n1,"two\nlines"\n2,x\n')["note"].tolist() == ["two lines", "x"]
    assert read("a,b,c\n1,,2\n3,,4\n")["b"].isna().all()
    assert read("Y\n1.5\n2\n")["Y"].tolist() == [1.5, 2]


def test_a_late_change_of_type(read):
    rows = [f"{n},{n}" for n in range(3000)]
    frame = read("\n".join(["a,b", *rows, "0.5,<5"]))
    assert frame.iloc[-1].tolist() == [0.5, "<5"]


def test_a_late_fault_among_identifiers(read):
    for late, expected in [(" P3", "P3"), (".", "missing"), ("#DIV/0!", "missing"), ("P3", "P3")]:
        assert labels(read(f"Y,g\n1,P1\n2,P2\n3,{late}\n"))[2] == expected


def test_the_frame_can_be_edited(read):
    frame = read(CLEAN)
    frame.loc[0, ["id", "cost"]] = 7
    assert frame.loc[0, "cost"] == 7


def test_units_in_cells_do_not_make_a_factor(trial):
    with pytest.raises(DataError, match="written with 'years'"):
        procova("Y ~ A + age", trial.assign(age=[f"{age} years" for age in trial.age]))


@pytest.mark.parametrize(
    ("content", "columns", "rows"),
    [
        (",arm,Y\n0,P,<LOQ\n1,D,2\n2,P,3\n3,D,4\n", ["arm", "Y"], 4),
        ("id,arm,Y,Y\nS1,P,ND,BLQ\nS2,D,3,4\nS3,P,5,6\nS4,D,7,8\n", ["id", "arm", "Y", "Y"], 4),
        ("Study ABC,Final,\narm,sex,ok\nP,M,yes\nD,F,no\n", ["arm", "sex", "ok"], 2),
        ("Study A, final\nA;Weight, kg\n0;71,5\n1;72,5\n", ["A", "Weight, kg"], 2),
        ("id,codes\n1,a;b\n2,c;d\n3,e;f\n", ["id", "codes"], 3),
        ("Treatment arm\nHigh dose\nLow dose\n", ["Treatment arm"], 2),
        ("0,1\n0.25,0.75\n0.5,0.5\n", ["0", "1"], 2),
        ("Y\n1,5\n2,5\n3,7\n", ["Y"], 3),
        ('"a" "b"\n"1" "x" "y"\n"2" "z" "w"\n', ["a", "b"], 2),
        ("arm,a,b\nDrug,ND,BLQ\nDrug,1,2\nPlacebo,3,4\nDrug,5,6\n", ["arm", "a", "b"], 4),
        ("resp,A,Y\nCR,0,1.5\nPR,1,2.5\nPD,0,3.5\nSD,1,6.5\n", ["resp", "A", "Y"], 4),
    ],
)
def test_the_shape_is_judged_rightly(content, columns, rows, read):
    frame = read(content)
    assert (frame.columns.tolist(), len(frame)) == (columns, rows)


def test_a_given_header_keeps_every_row(read):
    with pytest.warns(ProcovaWarning, match="was kept as data"):
        assert len(read(REPORTED["total or note"], header=1)) == 6


def test_a_code_for_missing_adds_to_the_usual_marks(read):
    with pytest.warns(ProcovaWarning, match="read as missing"):
        frame = read("Y,g\n-99,NA\n2,Drug\n3,N/A\n4,NULL\n5,NaN\n", na=-99)
    assert frame.isna().sum().tolist() == [1, 4]


@pytest.mark.parametrize("last", ['"EU"', '"two\nlines"'])
def test_rs_quotes_tell_missing_from_a_label(last, read):
    frame = read(f'"h","g"\n"a","NA"\n"b",NA\n"c",{last}\n')
    assert labels(frame)[:2] == ["NA", "missing"]


REFUSED = {
    "Line 2 has 4 fields.*decimal comma": "id,Y,A\n1,62,4,1\n2,57,4,0\n",
    "It is empty": "",
    "header but no rows": LINES[0],
    "Line 6 has 3 fields, but the header has 5.*cut short": CLEAN[:-14],
    "Line 2 has 6 fields.*needs quotes": CLEAN.replace("12.5", "12,5"),
    "quote on line 3": CLEAN.replace("22345", '"22345'),
    "quote on line 2": CLEAN.replace("1234.5", '"1234.5').replace("17.0", '17.0"'),
    "quote on line 6": SAME["all in quotes"][:-4],
    "holds data and not column names.*header=": CLEAN.partition("\n")[2],
    "binary data": bytes(range(256)) * 20,
    "either damaged": CLEAN.encode() * 3000 + bytes(4096),
    "cut short or damaged": gzip.compress(CLEAN.encode())[:-20],
    "not valid utf-16": CLEAN.encode("utf-16")[:-1],
    "HTML, XML, JSON": "<!DOCTYPE html>\n<p>Log in, please</p>",
    "20,001 columns, and the limit": ",".join(["a"] * 20_001) + "\n" + ",".join(["1"] * 20_001),
    "CPORT": "**COMPRESSED** **COMPRESSED**",
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_the_file_and_the_cause(message, read):
    with pytest.raises(DataError, match=f"Cannot read .*data.csv. .*{message}"):
        read(REFUSED[message])


def test_limits_on_unpacking(read, monkeypatch):
    bomb = bz2.compress(b"1,2\n" * 200_000)
    monkeypatch.setattr(unpacking, "_BLOCK", 1000)
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED", 100_000)
    with pytest.raises(DataError, match="500 times its size"):
        read(bomb)
    monkeypatch.setattr(limits, "MAX_BYTES", 50_000)
    with pytest.raises(DataError, match="limit of 50,000 bytes"):
        read(bomb)


def test_options_and_paths_are_checked(read, tmp_path):
    assert read("a,b\n1,2\nc,d\n3,4\n", header=3).to_dict("list") == {"c": [3], "d": [4]}
    for options in [{"sheet": "a"}, {"decimal": ";"}, {"encoding": "zip"}, {"header": 0}]:
        with pytest.raises(OptionError, match=next(iter(options))):
            read(CLEAN, **options)
    with pytest.raises(DataError, match="no such file. Did you mean 'data.csv'"):
        read_table(tmp_path / "dta.csv")
    with pytest.raises(DataError, match="directory"):
        read_table(tmp_path)


@given(
    st.lists(st.floats(allow_nan=False), min_size=2, max_size=8),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (";", "."), ("|", ".")]),
)
def test_numbers_come_back_to_the_last_bit(tmp_path_factory, values, marks):
    frame = pd.DataFrame({"x": values, "half": 0.5})
    path = tmp_path_factory.mktemp("bits") / "data.txt"
    frame.to_csv(path, sep=marks[0], decimal=marks[1], index=False)
    assert read_table(path)["x"].tolist() == values


@pytest.mark.parametrize("fault", ['"a\nb"', '"a', "é"])
@pytest.mark.parametrize("row", range(400, 408))
def test_a_late_fault_wherever_a_block_ends(fault, row, tmp_path, monkeypatch):
    monkeypatch.setattr(regular, "LARGE_BYTES", 0)
    monkeypatch.setattr(regular, "_BLOCK_BYTES", 50)
    monkeypatch.setattr(tables, "_START_BYTES", 1000)
    lines = ["Y,g", *(f"{n}.5,{fault if n == row else 'x'}" for n in range(420))]
    (tmp_path / "a.csv").write_bytes("\n".join(lines).encode("cp1252"))
    if fault == '"a':
        with pytest.raises(DataError, match=f"quote on line {row + 2}"):
            read_table(tmp_path / "a.csv")
        return
    with pytest.warns(ProcovaWarning, match="cp1252") if fault == "é" else nullcontext():
        frame = read_table(tmp_path / "a.csv")
    assert (len(frame), frame["g"][row]) == (420, "é" if fault == "é" else "a b")
