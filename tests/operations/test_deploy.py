"""The files in deploy/, judged by the programs that read them."""

import re
import subprocess
from pathlib import Path

import pytest
import yaml

from sparekey.operations.supervisor import STOP_SECONDS
from tests.rig.programs import program

ROOT = Path(__file__).parents[2]
UNIT, ALERTS = ROOT / "deploy/sparekey.service", ROOT / "deploy/alerts.yaml"

HEALTHY = {
    'up{job="sparekey"}': "1x400",
    "sparekey_workers": "2x400",
    "sparekey_workers_frozen": "0x400",
    "sparekey_parts_differing": "0x400",
    'sparekey_outage{part="database"}': "0x400",
    'sparekey_outage{part="worker"}': "0x400",
    "sparekey_mail_waiting": "0x400",
    'sparekey_deliveries_total{kind="reset",outcome="sent"}': "0x400",
    'sparekey_deliveries_total{kind="reset",outcome="refused"}': "0x400",
}
# What changes, when to look, and the one alert that then fires. A sample is taken every 10 s.
OUTAGES = [
    ({'up{job="sparekey"}': "0x400"}, "20s", "SparekeyDown"),
    ({"sparekey_workers": "0x400", 'sparekey_outage{part="worker"}': "1x400"}, "20s", "SparekeyHasNoWorker"),
    ({'sparekey_outage{part="database"}': "1x400"}, "10s", "SparekeyCannotReset"),
    ({'sparekey_outage{part="worker"}': "1x400"}, "10s", "SparekeyCannotReset"),
    ({"sparekey_workers_frozen": "1x400"}, "10s", "SparekeyWorkerIsFrozen"),
    ({"sparekey_parts_differing": "1x400"}, "1h", "SparekeySettingsDiffer"),
    ({"sparekey_mail_waiting": "1x400"}, "1h", "SparekeyMailIsStuck"),
    ({'sparekey_outbox_oldest_seconds{lane="people"}': "0+10x400"}, "1h", "SparekeyMailIsLate"),
    ({"sparekey_relay_pauses_total": "0+1x400"}, "1h", "SparekeyRelayIsDown"),
    ({'sparekey_deliveries_total{kind="reset",outcome="refused"}': "0+1x400"}, "1h", "SparekeyMailIsRefused"),
    ({'sparekey_unreached{reason="refused"}': "1x400"}, "1h", "SparekeySomeoneIsUnreached"),
    ({'sparekey_unreached{reason="deactivated"}': "1x400"}, "1h", None),
    ({"sparekey_bounce_reads_failed_total": "0+1x400"}, "1h", "SparekeyBouncesAreUnread"),
    ({"sparekey_requests_dropped_total": "0 1x400"}, "1m", "SparekeyRequestsWereLost"),
    ({'sparekey_queue_depth{queue="requests"}': "5000x400"}, "1h", "SparekeyRequestsPileUp"),
    ({'sparekey_outbox_oldest_seconds{lane="hooks"}': "0+10x400"}, "1h", "SparekeyHooksAreLate"),
    (
        {
            'sparekey_hash_seconds_bucket{le="5"}': "0+1x400",
            'sparekey_hash_seconds_bucket{le="+Inf"}': "0+1x400",
        },
        "1h",
        "SparekeyHashingIsSlow",
    ),
    (
        {
            "sparekey_mail_waiting": "1x400",
            'sparekey_deliveries_total{kind="reset",outcome="sent"}': "0+1x400",
        },
        "1h",
        None,
    ),
    ({}, "1h", None),
]


@pytest.mark.slow
def test_promtool_sees_each_alert_fire_for_its_outage_and_for_no_other(tmp_path):
    cases = [
        {
            "interval": "10s",
            "input_series": [
                {"series": name, "values": values} for name, values in (HEALTHY | changed).items()
            ],
            "promql_expr_test": [
                {
                    "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
                    "eval_time": after,
                    "exp_samples": [{"labels": f'{{alertname="{alert}"}}', "value": 1}] if alert else [],
                }
            ],
        }
        for changed, after, alert in OUTAGES
    ]
    (tests := tmp_path / "tests.yaml").write_text(
        yaml.safe_dump({"rule_files": [str(ALERTS)], "evaluation_interval": "10s", "tests": cases})
    )

    done = subprocess.run(
        [program("promtool", "prometheus"), "test", "rules", tests], capture_output=True, text=True
    )

    assert done.returncode == 0, done.stdout + done.stderr
    assert {alert for _, _, alert in OUTAGES if alert} == set(re.findall(r"alert: (\w+)", ALERTS.read_text()))


@pytest.mark.slow
def test_systemd_finds_nothing_wrong_with_the_unit():
    done = subprocess.run(
        [program("systemd-analyze", "systemd"), "verify", UNIT], capture_output=True, text=True
    )

    assert (done.returncode, UNIT.name in done.stdout + done.stderr) == (0, False), done.stderr


def test_the_unit_compose_and_the_docs_give_a_worker_the_same_time_to_stop():
    places = {
        UNIT: r"TimeoutStopSec=(\d+)",
        ROOT / "compose.yaml": r"stop_grace_period: (\d+)s",
        ROOT / "docs/operations.md": r"(\d+) s before a SIGKILL",
    }

    (seconds,) = {int(re.search(pattern, path.read_text())[1]) for path, pattern in places.items()}

    assert seconds > STOP_SECONDS
