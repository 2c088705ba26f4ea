"""The tests, in folders that mirror emtool's.

They form a package, so that a folder such as `datasets` shadows no installed package.
"""

import pytest

pytest.register_assert_rewrite("tests.helpers")
