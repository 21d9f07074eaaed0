import pytest

from stagejax import InputError, get_config
from stagejax.config import check_config, make_grid
from stagejax.config.grids import load_grid


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("train.max_steps", "200", 200),
        ("train.learning_rate", "1", 1.0),
        ("data.normalize", "False", False),
        ("data.splits_file", "1.csv", "1.csv"),
        ("model.depth", "None", None),
        ("frontend.inputs", "acc_raw", ("acc_raw",)),
        ("frontend.inputs", "('acc_raw', 'ppg_raw')", ("acc_raw", "ppg_raw")),
        ("train.profile_steps", "3,5", (3, 5)),
    ],
)
def test_text_takes_the_keys_type(key, text, value):
    found = get_config("olsen", {key: text})[key]
    assert (found, type(found)) == (value, type(value))


@pytest.mark.parametrize(
    ("name", "overrides", "message"),
    [
        ("olsen", {"max_steps": "1"}, "Did you mean train.max_steps"),
        ("olsen", {"train.max_steps": "1.5"}, "type int"),
        ("olsen", {"data.normalize": "maybe"}, "type bool"),
        ("olsen", {"classes": "6"}, "Choose from 2, 3, 4, 5"),
        ("olsen", {"train.learning_rate": "nan"}, "above 0"),
        ("olsen", {"train.batch_size": "None"}, "is not set"),
        ("olsen", {"frontend.inputs": "eeg"}, "no front end 'eeg'"),
        ("olsen:nope", {}, "no variant 'nope'.*acc_lowres"),
        ("demo:nope", {}, "has no variants"),
        ("olson", {}, "Built in are: .*olsen"),
        ("olsen_segments", {}, "is a grid"),
    ],
)
def test_mistakes_are_explained(name, overrides, message):
    with pytest.raises(InputError, match=message):
        check_config(get_config(name, overrides))


def test_variants_combine_and_configs_are_independent():
    config = get_config("olsen:ppg_stft,segment_32")
    assert config.frontend.inputs == ("ppg_stft",)
    assert (config.segment.epochs, config.train.batch_size, config.model.depth) == (32, 64, 6)
    get_config(config).seed = 9
    assert config.seed == 0


def test_a_users_file(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text(
        "import stagejax\nget_config = lambda v: stagejax.get_config('demo', {'seed': v})"
    )
    assert get_config(f"{path}:7").seed == 7
    path.write_text("def get_config(:")
    with pytest.raises(InputError, match=r"mine\.py: failed as a config .SyntaxError"):
        get_config(path)


def test_a_grid_is_a_product_of_plain_and_linked_axes():
    sizes = {"short": {"variant": "segment_8"}, "long": {"segment.epochs": 64, "model.depth": 7}}
    grid = make_grid("olsen", {"size": sizes, "model.width": (4, 8)}, settings={"classes": 3})
    loaded = load_grid(grid, {"seeds": "1,2", "folds": "0", "train.max_steps": "5"})
    assert (loaded.folds, loaded.seeds) == ((0,), (1, 2))
    assert [(p.name, p.config.segment.epochs, p.config.model.depth) for p in loaded.points] == [
        ("size=short,width=4", 8, 5),
        ("size=short,width=8", 8, 5),
        ("size=long,width=4", 64, 7),
        ("size=long,width=8", 64, 7),
    ]
    assert {(p.config.classes, p.config.train.max_steps) for p in loaded.points} == {(3, 5)}
    with pytest.raises(InputError, match="is set by the axis"):
        load_grid(grid, {"model.width": "2"})


def test_a_preset_is_a_cross_validation():
    grid = load_grid("olsen", {"seed": "3"})
    assert (len(grid.points), grid.folds, grid.seeds) == (1, "all", (3,))


def test_a_seed_must_fit_a_random_key():
    check_config(get_config("olsen", {"seed": 2**32 - 1}))
    with pytest.raises(InputError, match=r"config\.seed"):
        check_config(get_config("olsen", {"seed": 2**32}))


def test_variants_need_a_preset_by_name():
    with pytest.raises(InputError, match="Give the preset by name"):
        load_grid(make_grid(get_config("olsen"), {"size": {"a": {"variant": "segment_8"}}}))


def test_a_config_from_before_a_key_existed_gets_its_default():
    old = get_config("base").unlock()
    del old.train["loss"], old.augment["name"], old.model["options"]
    config = get_config(old, {"augment.name": "own.py:flip", "model.options.heads": "4"})
    assert (config.train.loss, config.model.options.heads) == ("cross_entropy", 4)
    assert not get_config(old).model.options and get_config(old).augment.name is None


def test_a_copy_of_an_older_base_gets_the_sections_that_have_come_since():
    older = get_config("base")
    with older.unlocked():
        del older["predict"]
    assert get_config(older).predict.whole_days is False
