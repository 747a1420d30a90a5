import csv

import openpyxl
import pytest

from neuroverdict.acquisition.tables.table import read_table, write_table
from neuroverdict.base.errors import InputError

CLEAN = "subject,label,path,age\n007,contrôle,data\\a b.edf,31.5\n12,case,c.edf,\n"
EXPECTED = [("007", "contrôle", "data\\a b.edf", 31.5), ("12", "case", "c.edf", None)]
EUROPEAN = CLEAN.replace(",", ";").replace("31.5", "31,5")


def saved(folder, content):
    (folder / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / "t.csv"


def contents(table):
    return [(r["subject"], r["label"], r["path"], table.number(r, "age")) for r in table.rows]


@pytest.mark.parametrize("required", [(), ("subject", "path")])
@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("subject,label", "Subject , LABEL"),
        CLEAN.replace("ô", "o\u0302"),
        CLEAN.replace("007", '="007"'),
        CLEAN.replace("31.5", '"31,5"'),
        CLEAN.replace("edf,\n", "edf,n/a\n"),
        "Cohort of 2024, wave 2\n\n" + CLEAN.replace("\n", "\n,,,\n"),
        EUROPEAN,
        "sep=;\nMy study;;;\n" + EUROPEAN,
    ],
)
def test_any_saving_gives_the_same_table(tmp_path, content, required):
    table = read_table(saved(tmp_path, content), required=required)
    assert table.columns == ("subject", "label", "path", "age")
    assert contents(table) == EXPECTED


def test_a_workbook_keeps_leading_zeros_and_row_numbers(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    for row in (["Study"], [], ["Subject", "Label", "Path", "Age"], [7, *EXPECTED[0][1:]]):
        sheet.append(row)
    sheet.append([12.0, "case", "c.edf"])
    sheet["A4"].number_format = "000"
    book.save(tmp_path / "t.xlsx")
    table = read_table(tmp_path / "t.xlsx", required=["subject"])
    assert contents(table) == EXPECTED
    assert [row.line for row in table.rows] == [4, 5]


@pytest.mark.parametrize(
    ("cells", "separator", "value"),
    [
        (["1.234"], ",", 1.234),
        (["1,234"], ";", 1.234),
        (["1,234", "0,5"], "\t", 1.234),
        (["1.234,5"], ";", 1234.5),
        (["1,234.5"], "\t", 1234.5),
        (["−1e-3"], ",", -0.001),
        (["1,234"], "\t", None),
        (["1.234", "0,5"], ";", None),
    ],
)
def test_numbers_are_read_only_where_their_meaning_is_clear(tmp_path, cells, separator, value):
    table = read_table(saved(tmp_path, "".join(f"a{separator}{c}\n" for c in ["x", *cells])))
    if value is None:
        with pytest.raises(InputError, match=f"row 2, column x: '{cells[0]}' may have"):
            table.number(table.rows[0], "x")
    else:
        assert table.number(table.rows[0], "x") == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n\n", "is empty"),
        ("id,label\n1,a\n", "no column subject.*reads: id, label"),
        ("subject,Age,age\n1,2,3\n", "two columns are named age"),
        ("subject,age\n\n1,31,5\n", "row 3 has 3 cells"),
        ('subject,age\n1,"31\n2,40\n', "row 2: a quote"),
        (b"PK\x03\x04broken", "not a readable Excel workbook"),
        (b"\xd0\xcf\x11\xe0", "old or locked Excel"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(tmp_path, content), required=["subject"])


@pytest.mark.parametrize("name", ["t.csv", "t.tsv"])
def test_written_text_is_no_formula_and_reads_back_unchanged(tmp_path, name):
    texts = ["=1+1", "+x", "-x", "@SUM(A1)", "'=quoted", "'plain", 'a,"b"', "é", "007", '="7"']
    write_table(tmp_path / name, ["text", "number"], [(text, -1.5) for text in texts], False)
    with (tmp_path / name).open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.reader(file, delimiter="," if name == "t.csv" else "\t"))[1:]
    assert not any(text.startswith(tuple("=+-@")) for text, _ in rows)
    assert {number for _, number in rows} == {"-1.5"}
    assert [row["text"] for row in read_table(tmp_path / name).rows] == texts
    with pytest.raises(InputError, match="option `overwrite`"):
        write_table(tmp_path / name, ["text"], [], False)


@pytest.mark.windows
@pytest.mark.parametrize(
    ("page", "pairs"),
    {
        "gbk": "患者 对照|病人 健康|抑郁症 正常|被试01 被试02",
        "cp950": "憂鬱症 正常|實驗組 控制組",
        "cp932": "患者 健常者|うつ病 対照|田中 佐藤",
        "euc_jp": "ターゲット 標準",
        "cp949": "환자 대조군|우울증 정상|김민수 이영희",
        "cp1251": "пациент контроль|больной здоров",
        "cp1250": "Dvořák Černý|Łukasz Wałęsa",
        "cp1253": "ασθενής υγιής",
        "cp1254": "hasta sağlıklı",
        "cp1252": "Ärzte Öl|µV °C|coração ação|Päivä Hämäläinen",
    }.items(),
)
def test_a_code_page_is_told_from_two_words(tmp_path, page, pairs):
    for words in map(str.split, pairs.split("|")):
        table = read_table(saved(tmp_path, "label,n\n{},1\n{},2\n".format(*words).encode(page)))
        assert [row["label"] for row in table.rows] == words
        assert "is not UTF-8" in table.warnings[0]


@pytest.mark.parametrize(("page", "words"), [("gbk", "男 女"), ("cp950", "病人 正常")])
def test_two_everyday_words_are_enough_to_tell_a_code_page(tmp_path, page, words):
    path = tmp_path / "a.csv"
    path.write_bytes("\n".join(["label", *words.split()]).encode(page))
    assert [row["label"] for row in read_table(path).rows] == words.split()
