import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow


def test_a_log_that_cannot_be_written_stops_nothing():
    script = "from sparekey.core.logs import *; configure('sample', 'info', 'json'); info('a'); print('on')"
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stderr.close()

        assert process.stdout.read() == b"on\n"
