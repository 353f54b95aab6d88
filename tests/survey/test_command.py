import pandas as pd

from caa._cli import main


def run(folder, output, *options):
    files = [str(folder / "exchange.csv"), "--areas", str(folder / "areas.csv"), "-o", str(output)]
    return main(["survey", *files, "--species", "126436", "--replicates", "50", *options])


def test_the_command_writes_what_python_gives(simulated, survey, tmp_path):
    assert run(simulated[0], tmp_path, "--quarter", "3", "--seed", "1") == 0
    lengths = pd.read_csv(tmp_path / "cpue_at_length.csv")
    assert list(lengths) == ["year", "quarter", "area", "length", "cpue"]
    ages = pd.read_csv(tmp_path / "cpue_at_age.csv")
    assert list(ages) == ["year", "quarter", "area", "age", "cpue", "sd", "lower", "upper"]
    expected = survey.index(replicates=50, seed=1).at_age().query("quarter == 3")
    pd.testing.assert_frame_equal(ages, expected.reset_index(drop=True))
    for name in ("survey.dat", "cpue_map.png", "cpue_at_age.png", "borrowings.csv", "fish.csv"):
        assert (tmp_path / name).stat().st_size


def test_a_fault_gives_status_2_and_no_results(simulated, tmp_path, capsys):
    assert run(simulated[0], tmp_path / "out", "--species", "1") == 2
    assert "126436" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_species_without_ages_has_results_at_length(cruise, tmp_path):
    path = cruise.haul(catch={20: 10}, HaulDur=30).write()
    assert main(["survey", str(path), "--species", "1", "-o", str(tmp_path / "out")]) == 0
    assert pd.read_csv(tmp_path / "out" / "cpue_at_length.csv")["cpue"].tolist() == [20]
    assert pd.read_csv(tmp_path / "out" / "cpue_at_age.csv").empty


def test_several_years_are_plotted_against_year(cruise):
    for year in (2019, 2020):
        cruise.haul(catch={20: 1, 30: 2}, ages=[(20, 1), (30, 2)], Year=year)
    figure = cruise.survey().index(replicates=5).plot()
    assert [ax.get_title("left") for ax in figure.axes] == ["Age 1", "Age 2+"]


def test_a_year_is_added_to_an_assessments_file(cruise, tmp_path):
    theirs = tmp_path / "theirs.dat"
    theirs.write_text("Cod\n101\nIBTS_Q1\n2018 2019\n1 1 0 0.25\n1 2\n1 5 6\n1 7 8\n")
    path = cruise.haul(catch={20: 10, 30: 2}, ages=[(20, 1), (30, 2)]).write()
    options = ["--fleet", "IBTS", "--add-to", str(theirs), "--replicates", "2", "--species", "1"]
    assert main(["survey", str(path), *options, "-o", str(tmp_path / "out")]) == 0
    rows = (tmp_path / "out" / "survey.dat").read_text().splitlines()[-3:]
    assert [list(map(float, row.split())) for row in rows] == [[1, 5, 6], [1, 7, 8], [1, 10, 2]]
