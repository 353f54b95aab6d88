import pytest

from caa._cli import main

SAMPLES = """unit,gear,area,age,length,weight,count
a,net,2,3,40,0.6,2
a,net,2,4,50,1.2,1
b,net,10,4,52,1.4,1
b,net,10,,45,,5
c,Trawl,2,,47,1.0,3
d,net,2,5,60,2.1,1
"""
LANDINGS = "gear,area,weight\nnet,10,1000\nnet,2,5000\ntrawl,2,2000\nnet,2,1000\npot,2,1000\n"
ANALYSIS = """[data]
samples = "samples.csv"
landings = "landings.csv"
[model]
formulas = ["{formula}"]
ages = [3, 6]
{model}
[output]
{output}
"""


@pytest.fixture
def check(tmp_path, capsys, caplog):
    """Run the command; give its status, its output, and its messages."""

    def run(
        formula="age ~ iid(gear) + iid(area)",
        output="",
        samples=SAMPLES,
        landings=LANDINGS,
        model="",
    ):
        analysis = ANALYSIS.format(formula=formula, output=output, model=model)
        files = {"samples.csv": samples, "landings.csv": landings, "analysis.toml": analysis}
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        status = main(["check", str(tmp_path / "analysis.toml")])
        assert {path.name for path in tmp_path.iterdir()} == set(files)
        out, err = capsys.readouterr()
        return status, [" ".join(line.split()) for line in out.splitlines()], err + caplog.text

    return run


def test_what_was_read_and_assumed(check):
    status, lines, messages = check()
    assert status == 0
    assert "13 fish in 4 units" in lines
    assert "5 fish aged in 3 units, from 3 to 5 years" in lines
    assert "weight ~ log(length) + iid(gear) + iid(area)" in lines
    assert "No fish was read as age 6" in messages
    assert messages.count("No aged fish have gear 'pot': 10.0% of the weight") == 1
    assert lines[-1] == "No faults, and 1 warning."


def test_samples_against_landed_weight(check):
    lines = check()[1]
    first = lines.index("gear area tonnes share units aged units fish aged fish")
    assert lines[first + 1 : first + 5] == [
        "net 2 6.0 60.0% 2 2 4 4",
        "net 10 1.0 10.0% 1 1 6 1",
        "pot 2 1.0 10.0% 0 0 0 0 no samples",
        "Trawl 2 2.0 20.0% 1 0 3 0 no ages",
    ]
    assert "70.0% of the weight. Cells with lengths only hold 20.0%" in lines[-2]


def test_a_model_without_covariates_has_one_cell(check):
    assert "all 10.0 100.0% 4 3 13 5" in check("age ~ 1")[1]


def test_faults_of_both_tables_and_the_outputs_come_at_once(check):
    samples = SAMPLES.replace("50,", "abc,").replace("52,", "-52,")
    status, lines, messages = check("age ~ 1", "plus_group = 9", samples, LANDINGS + "net,2,-1\n")
    assert (status, lines) == (2, [])
    for text in "line 3", "length is abc", "line 4", "landings.csv, line 7", "plus_group is 9":
        assert text in messages


def test_faults_of_the_model_and_the_outputs_come_at_once(check):
    status, _, messages = check("age ~ gear", 'by = ["geer"]\nformats = ["sam"]')
    assert status == 2
    for text in "Write iid(gear)", "Did you mean 'gear'?", "needs the year":
        assert text in messages


@pytest.mark.parametrize(
    ("entry", "idle"),
    [
        ('gear = "Redskap"', False),
        ('Antall = "count"', True),
        ('lenght = "length"', True),
        ('landed_weight = "Tonnes"', True),
    ],
)
def test_a_renaming_without_effect_is_warned_of(check, entry, idle):
    landings = LANDINGS if idle else LANDINGS.replace("gear", "Redskap")
    status, _, messages = check("age ~ iid(area)", f"[columns]\n{entry}", landings=landings)
    assert status == 0
    assert (f"[columns] {entry} has no effect" in messages) == idle


@pytest.mark.parametrize(
    ("formula", "year", "warned"),
    [("age ~ 1", 2021, True), ("age ~ 1", 2020, False), ("age ~ iid(year)", 2021, False)],
)
def test_landings_of_another_year_are_warned_of(check, formula, year, warned):
    samples = SAMPLES.replace("\n", ",2020-05-01\n").replace("2020-05-01", "date", 1)
    landings = f"year,weight\n2020,1000\n{year},500\n2022,0\n"
    status, _, messages = check(formula, samples=samples, landings=landings)
    assert status == 0
    assert ("has landings in '2021', but samples.csv is from '2020'" in messages) == warned
    assert ("has landings in" in messages) == warned


def test_a_mistyped_stock_for_sam_is_found_before_sampling(check):
    output = 'year = 2020\nformats = ["sam"]\nsam = {{ stock = "{}" }}'
    status, _, messages = check("age ~ 1", output.format("coastal"))
    assert status == 2
    assert "[output.sam]: the model has no stock or sex 'coastal'" in messages

    rows = zip(SAMPLES.splitlines(), ["sex", *["Female", "Male"] * 3], strict=True)
    samples = "\n".join(map(",".join, rows))
    sexed = {"samples": samples, "model": 'sex = "sex"'}
    assert "Did you mean 'female'?" in check("age ~ 1", output.format("femal"), **sexed)[2]
    assert check("age ~ 1", output.format("Female"), **sexed)[0] == 0


def test_an_unread_age_within_the_plus_group_gets_no_warning(check):
    assert check(output="plus_group = 5")[1][-1] == "No faults."
    assert "No fish was read as age 6" in check(output="plus_group = 6")[2]


def test_a_separate_key_is_not_shown_as_no_aged_fish(tmp_path, capsys):
    analysis = ANALYSIS.format(formula="age ~ 1", output="", model="")
    files = {
        "analysis.toml": analysis.replace("[model]", 'key = "key.csv"\n[model]'),
        "samples.csv": "unit,length\na,40\na,50\nb,52\nc,45\n",
        "key.csv": SAMPLES.replace("b,net,10,,45,,5\nc,Trawl,2,,47,1.0,3\n", ""),
        "landings.csv": LANDINGS,
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert main(["check", str(tmp_path)]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "5 fish aged for the key in 3 units, from 3 to 5 years" in lines
    assert lines[lines.index("all 10.0 100.0% 3 3 4") - 1].endswith("aged units fish")
