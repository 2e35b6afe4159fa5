import subprocess
import sys


def test_a_log_that_cannot_be_written_stops_nothing():
    script = "from sparekey.core import logs; logs.configure('sample', 'info', 'json'); logs.info('a'); print('on')"
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stderr.close()

        assert process.stdout.read() == b"on\n"
