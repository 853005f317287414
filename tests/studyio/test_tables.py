import csv
import io

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from studyio.errors import UserError
from studyio.tables import read_table, to_csv
from studyio.text import read_text, tidy


def cells(path):
    return [(row["text"], row.number("level")) for row in read_table(path, ["text", "level"])]


@pytest.mark.parametrize(
    "content",
    [
        b'text,level\n"Caf\xc3\xa9, please",1.5\nNA,2\n',
        "Text;LEVEL\r\nCafé, please;1,5\r\n;\r\nNA;2\r\n".encode("cp1252"),
        '```csv\ntext,level\n"Café, please",1.5\nNA,2\n```\n'.encode(),
        "My prompts\n\n text \tlevel\nCafé, please\t1.5\nNA\t2".encode("utf-16"),
        "sep=|\ntext|level|\nCafe\u0301,  please|1.5|\ntext|level|\nNA|2|\n".encode("utf-8-sig"),
    ],
)
def test_ways_of_saving_give_one_table(tmp_path, content):
    (tmp_path / "table.csv").write_bytes(content)
    assert cells(tmp_path / "table.csv") == [("Café, please", 1.5), ("NA", 2.0)]


def test_the_sheet_with_the_columns_is_found(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    for row in (["Title"], [], ["Text", "Level"], [12.0, 1.5]):
        sheet.append(row)
    book.save(tmp_path / "table.xlsx")
    assert cells(tmp_path / "table.xlsx") == [("12", 1.5)]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Иван Петров", "cp1251"),
        ("脑电\n合成\n中文\n语音\n", "gbk"),
        ("脑电\n", "gbk"),
        ("颊咳涵诞" * 4, "gbk"),
        ("郊跟彪叉" * 5 + " café", "gbk"),
        ("今天天氣很好，我們去公園散步。", "cp950"),
        ("물 주세요\n오늘은 날씨가 좋습니다\n", "cp949"),
        ("안녕하세요\n감사합니다\n", "cp949"),
        ("こんにちは\nありがとう\n", "cp932"),
        ("Größe, naïve, l’été\n", "cp1252"),
        ("Сегодня хорошая погода, и мы идём гулять в парк.\n", "cp1251"),
        ("мама\nпапа\n", "cp1251"),
        ("plain words\n", "utf-16-be"),
    ],
)
def test_code_pages_are_told_apart(tmp_path, text, encoding):
    (tmp_path / "words.txt").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "words.txt") == text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("txt,level\na,1\n", "no column 'text'"),
        ("text,level\na,loud\n", "line 2: 'level' is 'loud'"),
        ("text;level\na;1,000\n", "may mean 1000 or 1.000"),
        ("text,level\na, b,1\n", "line 2 has 3 cells"),
        ('text,level\n"a,1\nb,2\nc,3\n', "line 2: a double quote is never closed"),
        ("", "is empty"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, content, message):
    (tmp_path / "table.csv").write_text(content)
    with pytest.raises(UserError, match=message):
        cells(tmp_path / "table.csv")


@given(st.lists(st.text("ab é脑,;\"'|\t", min_size=1).filter(tidy), min_size=1), st.sampled_from(",;\t"))
def test_any_text_survives_any_separator(tmp_path, texts, separator):
    with (tmp_path / "table.csv").open("w", encoding="utf-8", newline="") as table:
        csv.writer(table, delimiter=separator).writerows([["text", "level"], *([text, 1] for text in texts)])
    assert cells(tmp_path / "table.csv") == [(tidy(text), 1.0) for text in texts]


def test_formulas_stay_text_and_numbers_stay_numbers():
    assert list(csv.reader(io.StringIO(to_csv(["a", "b"], [["=1+1", -2]]))))[1] == ["'=1+1", "-2"]


def test_a_stray_byte_in_utf8_is_named_and_garbles_nothing(tmp_path):
    (tmp_path / "words.txt").write_bytes("Grüße\nschön später\n".encode() + b"caf\xe9\n")
    with pytest.raises(UserError, match="stray byte in line 3"):
        read_text(tmp_path / "words.txt")
