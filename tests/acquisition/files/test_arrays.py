"""The .eea files of Moscow State University."""

import pytest

from neuroverdict.base.errors import InputError
from tests.acquisition.reading import read


def test_an_eea_file_of_any_other_length_is_refused(tmp_path):
    (tmp_path / "a.eea").write_text("1.5\n" * (16 * 3840))
    with pytest.raises(InputError, match="holds 61440 values"):
        read(tmp_path / "a.eea")
