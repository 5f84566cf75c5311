"""One content, saved in the ways that people, Windows and spreadsheets save it."""

import gzip
import json
import unicodedata

import pytest

STEPS = [["café"], [], ["café", "sûr"], ["sûr"]]
RULE = "G(café -> F sûr)"
CSV = "step,café,sûr,note\n0,1,0,a\n1,0,0,\n2,1,1,c\n3,0,1,d\n"
EPISODE = {"format": "rsa-sim-log/1", "writer": "w", "episode": 0, "trace": STEPS, "new": 1}
SAMPLES = {
    "t.csv": CSV,
    "t.tsv": "labels\tstep\ncafé\t0\n\t1\ncafé; sûr\t2\nsûr\t3\n",
    "t.json": json.dumps({"trace": STEPS}, ensure_ascii=False, indent=1),
    "t.jsonl": "".join(json.dumps(step, ensure_ascii=False) + "\n" for step in STEPS),
    "log.jsonl": json.dumps(EPISODE, ensure_ascii=False) + "\n",
    "t.toml": f'[rules]\nr = "{RULE}"\n[traces]\nt = {json.dumps(STEPS, ensure_ascii=False)}\n',
}
SAVINGS = {
    "plain": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "no last newline": lambda text: text.rstrip("\n").encode(),
    "decomposed": lambda text: unicodedata.normalize("NFD", text).encode(),
    "gzip": lambda text: gzip.compress(text.encode("utf-8-sig")),
}
TABLES = {
    "semicolons": CSV.replace(",", ";"),
    "declared": "sep=|\n" + CSV.replace(",", "|"),
    "title": "Walks, March 2026\n\n" + CSV,
    "padded title": "Walks;;;\nExported;2026-03-01;;\n;;;\n" + CSV.replace(",", ";"),
    "title as wide": "Log of robot 3, exported 3 May\ncafé,sûr\n1,0\n0,0\n1,1\n0,1\n",
    "title with a role": "Episode,Trial A\nVersion,1\n\n" + CSV,
    "title wider": "Log,,exported,2026-05-03\ncafé,sûr,,\n1,0,,\n0,0,,\n1,1,,\n0,1,,\n",
    "title with a count": "Exported,2026-01-02\nRows,1\n\ncafé,sûr\n1,0\n0,0\n1,1\n0,1\n",
    "tabs and an index": "\tlabels\n0\tcafé\n1\t\n2\tcafé;sûr\n3\tsûr\n",
    "letters": "Patient name,café,sûr\nBo,Y,N\nBo,N,N\nBo,t,T\nBo,F,y\n",
    "columns t and y": "t,y,café,sûr\n0,.5,1,0\n1,.5,0,0\n2,.5,1,1\n3,.5,0,1\n",
    "a note over two lines": CSV.replace(",c\n", ',"slipped,\nthen fell"\n'),
    "padded": CSV.replace(",", " , "),
    "empty rows": CSV.replace("\n", "\n,,,\n"),
    "quoted": '"step","café","sûr"\n"0", "1" ,"0"\n1,0,0\n2,1,1\n3,0,1\n',
    "pandas": ",Step,café,sûr\n0,0.0,True,0.0\n1,1.0,False,0.0\n2,2.0,True,1.0\n3,3.0,False,1.0\n",
    "words": "café,sûr\nYES,false\nno,No\n,\nTRUE,yes\n0,1\n",
    "decimal commas": "café;sûr\n1,0;0,0\n0,0;0,0\n1,0;1,0\n0,0;1,0\n",
    "savetxt": "# step,café,sûr\n0.0e+00,1.00e+00,0.00e+00\n1.0e+00,0,0\n2,1,1\n3,0,1\n",
    "ticks": "step,café,sûr\n0,1,\n1,,\n2,1,1\n3,,1\n",
    "shuffled": "step,café,sûr\n3,0,1\n0,1,0\n2,1,1\n1,0,0\n",
    "markdown": f"```csv\n{CSV}```\n",
    "one column": 'labels\ncafé\n""\ncafé;sûr\nsûr\n\n',
}


def obligations(cli, *arguments):
    output = cli("explain --json", *arguments)
    assert output.status == 0, output.err
    return [
        (o["opened"], o["closed"], o["outcome"]) for o in output.json["obligations"]
    ], output.err


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("name", SAMPLES)
def test_any_format_however_it_is_saved(cli, tmp_path, name, saving):
    path = tmp_path / (name.upper() + ".GZ" * (saving == "gzip"))
    path.write_bytes(SAVINGS[saving](SAMPLES[name]))
    (tmp_path / "rules").write_bytes(SAVINGS[saving](f"# Mine\nr: {RULE}  # why\n"))
    found, warnings = obligations(cli, path, "--rules", "rules")
    assert found == [(0, 2, "kept"), (2, 2, "kept")]
    assert not warnings


@pytest.mark.parametrize("name", SAMPLES)
def test_the_content_tells_the_format_when_the_name_does_not(cli, tmp_path, name):
    (tmp_path / "data").write_bytes(SAMPLES[name].encode())
    assert obligations(cli, "data", "--rule", RULE) == ([(0, 2, "kept"), (2, 2, "kept")], "")


@pytest.mark.parametrize("form", TABLES)
def test_tables(cli, tmp_path, form):
    (tmp_path / "t.csv").write_bytes(TABLES[form].encode())
    assert obligations(cli, "t.csv", "--rule", RULE) == ([(0, 2, "kept"), (2, 2, "kept")], "")


@pytest.mark.parametrize("encoding", ["mac-roman", "cp850", "cp1252", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("name", SAMPLES)
def test_other_encodings_are_refused_and_not_misread(cli, tmp_path, name, encoding):
    (tmp_path / name).write_bytes(SAMPLES[name].encode(encoding))
    output = cli("audit", name, "--rule", "G !café")
    assert (output.status, "save it as UTF-8" in output.err) == (2, True)
