import openpyxl
import pytest

from paradigms.prompts import MAX_PROMPTS, Question, read_prompts
from paradigms.protocol import Prompts
from paradigms.protocol_files import load_protocol
from studyio.errors import UserError, notes

TEXTS = ["Well, it rains.", "Ein Café; bitte", "脑电"]
PLAIN = "\n".join(TEXTS)


def read(path):
    return [prompt.text for prompt in read_prompts(Prompts(file=path))]


@pytest.mark.parametrize(
    ("name", "content", "encoding"),
    [
        ("list.txt", PLAIN, "utf-8"),
        ("list.txt", "# ours\r\n\r\n" + "  \r\n".join(TEXTS), "utf-16"),
        ("list.txt", "id\tSentence\n" + "".join(f"{n}\t{text}\n" for n, text in enumerate(TEXTS)), "utf-16"),
        ("list.csv", PLAIN, "utf-8-sig"),
        ("list.csv", 'text\n"Well, it\nrains."\n"Ein Café;\tbitte"\n脑电\n', "utf-8"),
        ("list.csv", "Prompt\n" + PLAIN, "utf-8"),
        ("list.csv", 'Our list,\n,\nTEXT,\n"Well, it rains.",\nEin Café; bitte,\n脑电,\n', "utf-8"),
        ("list.csv", 'Nr;Text\n1;Well, it rains.\n2;"Ein Café; bitte"\n3;脑电\n', "utf-8"),
        ("list.csv", 'sep=,\ntext,note\n"Well, it rains.",\nEin Café; bitte,x\n脑电,\n', "utf-8"),
    ],
)
def test_lists_as_people_save_them(tmp_path, name, content, encoding):
    (tmp_path / name).write_bytes(content.encode(encoding))
    assert read(tmp_path / name) == TEXTS


@pytest.mark.parametrize("head", [[], [["Sentence"]], [["Study 1"], [], ["Sentence", "Comment"]]])
def test_workbooks_with_and_without_a_header(tmp_path, head):
    book = openpyxl.Workbook()
    for row in [*head, *([text] for text in TEXTS)]:
        book.active.append(row)
    book.save(tmp_path / "list.xlsx")
    assert read(tmp_path / "list.xlsx") == TEXTS


@pytest.mark.parametrize("name", ["words.txt", "words.csv"])
def test_a_prompt_that_looks_like_a_header_loses_no_prompts(tmp_path, name):
    (tmp_path / name).write_text("up\ndown\nword\nleft\nYes, text\n")
    assert read(tmp_path / name) == ["up", "down", "word", "left", "Yes, text"]


def test_a_table_names_sounds_and_questions(tmp_path):
    (tmp_path / "list.csv").write_text("Text,Audio,Question,Answer\nA dog.,takes\\dog.wav,An animal?,YES\n")
    (prompt,) = read_prompts(Prompts(file=tmp_path / "list.csv"))
    assert (prompt.sound, prompt.question) == (tmp_path / "takes/dog.wav", Question("An animal?", True))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n\n", "holds no prompts"),
        ('text\n"Hello\nthere\n', "line 2: a double quote is never closed"),
        ("\x1b[2JHello\n", "control character"),
        ("1,cat\n2,dog\n", "line 1 has several columns"),
        ("text,question,answer\nA dog.,Animal?,maybe\n", "line 2: 'answer' is 'maybe'"),
        ("\n".join(f"prompt {n}" for n in range(MAX_PROMPTS + 1)), "the limit is 5,000"),
    ],
    ids=["empty", "quote", "control", "columns", "answer", "long"],
)
def test_a_faulty_list_is_refused_with_its_line(tmp_path, content, message):
    (tmp_path / "list.csv").write_text(content)
    with pytest.raises(UserError, match=message):
        read(tmp_path / "list.csv")


@pytest.mark.parametrize(
    ("language", "texts", "encoding"),
    [
        (None, ["你", "去", "天", "头"], "gbk"),
        ("zh", ["好", "啊"], "gbk"),
        ("ko", ["뭐", "왜"], "cp949"),
        ("pl", ["żółw", "łąka"], "cp1250"),
        ("zh", ["Tür", "Öl"], "cp1252"),
    ],
)
def test_the_language_settles_the_code_page_of_a_few_words(tmp_path, language, texts, encoding):
    (tmp_path / "list.txt").write_bytes("\n".join(texts).encode(encoding))
    assert [p.text for p in read_prompts(Prompts(file=tmp_path / "list.txt", language=language))] == texts


def test_a_list_that_replaces_a_protocols_own_is_read_by_that_protocols_language(tmp_path):
    (tmp_path / "list.txt").write_bytes("好\n啊".encode("gbk"))
    prompts = load_protocol("imagined-speech", [f"prompts.file='{tmp_path}/list.txt'"]).prompts
    assert [prompt.text for prompt in read_prompts(prompts)] == ["好", "啊"] and prompts.language is None


def test_a_first_word_that_is_taken_for_a_header_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(notes, "warning", (said := []).append)
    (tmp_path / "list.txt").write_text("word\nbird\nheard\n")
    assert read(tmp_path / "list.txt") == ["bird", "heard"] and "'word', is taken as the header" in said[0]
    (tmp_path / "list.txt").write_text("text\nword\nbird\nheard\n")
    assert read(tmp_path / "list.txt") == ["word", "bird", "heard"] and len(said) == 1


@pytest.mark.parametrize("head", [[], [["text"]]])
def test_a_workbooks_title_sheet_is_not_the_list(tmp_path, head):
    book = openpyxl.Workbook()
    book.active.append(["Lists for study 2"])
    sheet = book.create_sheet()
    for row in [*head, ["yes"], ["no"]]:
        sheet.append(row)
    book.save(tmp_path / "list.xlsx")
    assert read(tmp_path / "list.xlsx") == ["yes", "no"]


@pytest.mark.parametrize("name", ["list.rtf", "list.txt"])
def test_rich_text_is_refused(tmp_path, name):
    (tmp_path / name).write_text("{\\rtf1\\ansi yes\\par\nno\\par}")
    with pytest.raises(UserError, match=r"RTF.*plain text"):
        read(tmp_path / name)
