from oicr_jax.config import flatten, listing, load_config, shipped_configs
from tests.helpers import ROOT


def test_the_page_of_settings_is_current_and_complete():
    page = (ROOT / "docs/reference/settings.md").read_text()
    assert page == listing.page(), "run: python -m oicr_jax.config.listing > docs/reference/settings.md"

    keys = {key for name in shipped_configs() for key in flatten(load_config(name))}
    unlisted = {key for key in keys if f"| `{key}` |" not in page}
    assert unlisted == {"name", "base"}
