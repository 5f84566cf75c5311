"""Columns that no rule reads are left unread, and that changes no result."""

import numpy as np
import pytest

ROWS = 100


@pytest.fixture
def read_columns(need, monkeypatch):
    """The names of the columns in each full read of a Parquet file."""
    file = need("pyarrow.parquet").ParquetFile
    read = file.read
    names = []

    def noted(*arguments, **options):
        rows = read(*arguments, **options)
        names.append(rows.column_names)
        return rows

    monkeypatch.setattr(file, "read", noted)
    return names


@pytest.fixture
def save(need, tmp_path):
    def saved(name, **columns):
        values = np.arange(ROWS) + 0.5
        usual = {"x": values, "y": values, "obs": [[0.5, 2.0]] * ROWS, "on": values > 90}
        info = [{"cost": value, "heat": 2.5} for value in values]
        (tmp_path / name).parent.mkdir(exist_ok=True)
        table = need("pyarrow").table(usual | {"info": info} | columns)
        need("pyarrow.parquet").write_table(table, tmp_path / name)

    return saved


def test_parquet_is_read_only_where_rules_and_signs_need_it(cli, save, read_columns):
    save("t.parquet", t=np.arange(ROWS) % 70)
    output = cli("audit t.parquet --json --rule 'G(x + info.cost < 80)'")
    assert output.json["traces"][0]["rules"]["1"]["step"] == 40
    assert read_columns == [["x", "on", "info", "t"]]
    assert cli("audit t.parquet --rule 'G(obs[1] == 2)'").status == 0
    assert read_columns[1] == ["obs", "on", "t"]
    (cause,) = cli("audit t.parquet --json --rule 'F on'").json["summary"]["1"]["undecided"]
    assert "'t' starts over at row 71" in cause
    assert "'obs', 'on', 't', 'x', 'y'" in cli("audit t.parquet --rule 'G(obz[0] < 1)'").err


def test_parts_are_joined_whichever_columns_each_leaves_out(cli, save, read_columns):
    save("t/part.0.parquet", step=np.arange(ROWS), y=np.zeros(ROWS))
    save("t/part.1.parquet", step=np.arange(ROWS) + ROWS, x=np.full(ROWS, 500.0))
    (trace,) = cli("audit t --json --rule 'G(x < 500)'").json["traces"]
    assert (trace["steps"], trace["rules"]["1"]["step"]) == (2 * ROWS, ROWS)
    assert not any("obs" in names for names in read_columns)


def test_parts_of_numbers_alone_still_withhold_the_pass(cli, need, tmp_path):
    (tmp_path / "t").mkdir()
    for name in ("part.0.parquet", "part.1.parquet"):
        need("pandas").DataFrame({"x": np.arange(ROWS) + 0.5}).to_parquet(tmp_path / "t" / name)
    (cause,) = cli("audit t --json --rule 'F(x > 5)'").json["summary"]["1"]["undecided"]
    assert "no step column to tell" in cause
