"""A table that Dask or pandas saved in several files, and folders with files of other kinds."""

import pytest

from rsa_sim import RsaWarning, Trace, audit, read_traces

RULE = "--rule 'G(ask -> F answer)' --json"
ROWS = {"step": [0, 1, 2, 3], "ask": [1, 0, 0, 0], "answer": [0, 0, 0, 1]}
WHOLE = Trace([["ask"], [], [], ["answer"]])
SAVINGS = {
    "parquet": lambda parts, folder: parts.to_parquet(folder, write_metadata_file=True),
    "csv": lambda parts, folder: parts.to_csv(folder),
    "named csv": lambda parts, folder: parts.to_csv(folder / "export-*.csv"),
}


def cause_in(folder, rule="F true"):
    (cause,) = audit(rule, read_traces(folder))["1"].undecided
    return cause


def write(folder, files):
    for name, lines in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(lines.replace(" / ", "\n"))


@pytest.mark.parametrize("episode", [{}, {"episode": 7}])
@pytest.mark.parametrize("saving", SAVINGS)
def test_dask_partitions(need, tmp_path, saving, episode):
    table, dask = need("pandas").DataFrame(ROWS | episode), need("dask.dataframe")
    SAVINGS[saving](dask.from_pandas(table, npartitions=2), tmp_path / "steps")
    assert list(read_traces(tmp_path / "steps")) == [WHOLE]
    SAVINGS[saving](dask.from_pandas(table.drop(columns="step"), npartitions=2), tmp_path / "none")
    assert "no step column to tell" in cause_in(tmp_path / "none")
    assert len(list(read_traces(tmp_path / "none"))) == 2
    assert audit("F true", read_traces(tmp_path / "none", step_column="")).passes


@pytest.mark.parametrize("by", [["half"], ["answer"], ["odd"], ["episode", "odd"], ["episode"]])
def test_pandas_partition_cols(need, tmp_path, by):
    columns = ROWS | {"half": list("zzaa"), "odd": list("pqpq")}
    rows = {name: cells * 2 for name, cells in columns.items()} | {"episode": [5] * 4 + [6] * 4}
    need("pandas").DataFrame(rows).to_parquet(tmp_path / "t", partition_cols=by)
    assert list(read_traces(tmp_path / "t")) == [WHOLE, WHOLE]


def test_twelve_parts_in_a_folder_or_on_the_command_line(cli, tmp_path):
    files = {
        f"t/part.{n}.csv": f"episode,step,ask,answer / a,{n},{n == 9},{n == 10} / own{n},0,0,1"
        for n in range(12)
    }
    write(tmp_path, files)
    for sources in (["t"], sorted(files)):
        output = cli(f"audit {RULE}", *sources)
        assert (output.status, output.err) == (0, "")
        assert sorted(trace["steps"] for trace in output.json["traces"]) == [1] * 12 + [12]
    assert [trace.name for trace in read_traces(tmp_path / "t")] == [
        "part.0.csv/a",
        *(f"part.{n}.csv/own{n}" for n in range(12)),
    ]


@pytest.mark.parametrize(
    "files",
    [
        dict.fromkeys(["part.0.csv", "part.1.csv"], "episode,step,a / 0,0,0 / 0,1,1"),
        dict.fromkeys(["part.0.csv", "part.1.csv"], "episode,t,a / 0,1,0 / 0,2,1"),
        dict.fromkeys(["0.csv", "1.csv"], ",a / 0,0 / 1,1"),
        {"x/t.csv": "step,a / 0,0 / 1,1", "y/t.csv": "step,a / 2,0 / 3,1"},
        {"ep0.csv": "step,a / 0,0 / 1,1", "ep1.csv": "step,a / 2,0 / 3,1"},
        {"part.0.csv": "episode,a / 0,0 / 0,1", "part.1.csv": "episode,a / 1,0 / 1,1"},
    ],
)
def test_files_that_each_hold_a_whole_episode_stay_apart_in_silence(tmp_path, files):
    write(tmp_path, files)
    assert list(map(list, read_traces(tmp_path))) == [[set(), {"a"}]] * 2
    assert audit("F a", read_traces(tmp_path)).passes


def test_two_runs_of_two_parts_each(tmp_path):
    rows = ["0,1", "1,0", "0,0", "1,1"]
    write(tmp_path, {f"part.{n}.csv": f"step,a / {row}" for n, row in enumerate(rows)})
    assert list(read_traces(tmp_path)) == [Trace([["a"], []]), Trace([[], ["a"]])]


def test_a_missing_part_and_a_bad_cell_are_placed(cli, tmp_path):
    write(tmp_path, {"t/part.0.csv": "step,a / 0,0", "t/part.2.csv": "step,a / 2,maybe"})
    assert "a file between them may be missing" in cause_in(tmp_path / "t", "G true")
    write(tmp_path, {"t/part.1.csv": "step,a / 1,0"})
    assert "t: row 2 of part.2.csv, column 'a'" in cli("audit t --rule 'G !a'").err


def test_the_files_of_stable_baselines_beside_a_log(need, tmp_path):
    import gymnasium

    from rsa_sim.envs import AuditRules

    monitor = need("stable_baselines3.common.monitor")
    for rank in "01":
        env = gymnasium.make("CartPole-v1", max_episode_steps=1)
        env = AuditRules(env, "F a", {"a": lambda _: True}, log=tmp_path / "run.jsonl")
        with monitor.Monitor(env, str(tmp_path / rank)) as env:
            env.reset(seed=int(rank))
            env.step(0)
    with pytest.warns(RsaWarning, match=r"left out .*0\.monitor\.csv.*and 1 other") as heard:
        assert audit(None, read_traces(tmp_path))["1"].kept == 2
    assert len(heard) == 1


def test_parts_in_json_are_not_split_in_silence(tmp_path):
    write(tmp_path, {f"{n}.part": f'{{"step": {n + 2}, "a": true}}' for n in range(2)})
    assert "not joined, as they are JSON" in cause_in(tmp_path)


def test_an_episode_that_goes_on_under_another_header_withholds_the_pass(cli, tmp_path):
    write(tmp_path, {"t/a.csv": "step,x / 0,2 / 1,2", "t/b.csv": "step,x,y / 2,2,0"})
    assert "their headers differ" in cause_in(tmp_path / "t", "G(total(x) < 5)")
    write(tmp_path, {"t/b.csv": "step,x,y / 0,2,0"})
    assert cli("audit t --rule 'G(total(x) < 5)'").status == 0


def test_parts_that_could_continue_either_of_two_runs_withhold_the_pass(tmp_path):
    rows = {"0-a": "0,1,0", "0-b": "0,0,0", "1-a": "1,0,0", "1-b": "1,0,1"}
    write(tmp_path, {f"part.{n}.csv": f"step,ask,answer / {row}" for n, row in rows.items()})
    assert "several runs have those steps" in cause_in(tmp_path, "G(ask -> F answer)")


def test_the_parts_of_each_subfolder_are_joined_in_any_order(tmp_path):
    files = {"env=5/a": "1,0", "env=5/b": "0,1", "env=6/a": "1,1", "env=6/b": "0,0"}
    write(tmp_path, {f"{name}.csv": f"step,a / {row}" for name, row in files.items()})
    assert list(map(list, read_traces(tmp_path))) == [[{"a"}, set()], [set(), {"a"}]]


def test_parts_whose_columns_are_in_another_order(tmp_path):
    write(tmp_path, {"a.csv": "step,p,q / 0,1,0", "b.csv": "q,step,p / 1,1,0"})
    assert list(read_traces(tmp_path)) == [Trace([["p"], ["q"]])]
