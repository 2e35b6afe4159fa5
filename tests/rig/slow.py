"""A pytest plugin that leaves out the tests marked `slow`, unless they are named or `--all` is given."""

import pytest

# A test is slow, without saying so, if it has one of these as a fixture or as a word in its parameters' id.
# `install` is among them because a service of the test's own takes seconds to start.
HEAVY = {"chromium", "install", "mariadb", "mysql", "postgres"}

_LEFT_OUT = pytest.StashKey[int]()


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="Run the slow tests too.")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: takes long or needs a system package, so runs with --all")
    config.addinivalue_line(
        "markers", "quick: a main flow, which is not slow although it has a heavy fixture"
    )


def pytest_itemcollected(item):
    words = item.callspec.id.split("-") if hasattr(item, "callspec") else []
    if HEAVY & {*item.fixturenames, *words} and not item.get_closest_marker("quick"):
        item.add_marker("slow")


def pytest_collection_modifyitems(config, items):
    if config.option.all or config.option.keyword or config.option.markexpr:
        return
    named = {(config.invocation_params.dir / each.partition("::")[0]).resolve() for each in config.args}
    kept, left_out = [], []
    for item in items:
        is_wanted = not item.get_closest_marker("slow") or item.path.resolve() in named
        (kept if is_wanted else left_out).append(item)
    items[:] = kept
    config.hook.pytest_deselected(items=left_out)
    config.stash[_LEFT_OUT] = len(left_out)
    if hasattr(config, "workeroutput"):
        config.workeroutput["left_out"] = len(left_out)


def pytest_testnodedown(node):
    """Takes the count from a worker of xdist. Each collects every test, so the counts are not added up."""
    if count := getattr(node, "workeroutput", {}).get("left_out"):
        node.config.stash[_LEFT_OUT] = count


@pytest.hookimpl(wrapper=True, tryfirst=True)  # so that the line comes after the list of failures
def pytest_terminal_summary(terminalreporter, config):
    yield
    if count := config.stash.get(_LEFT_OUT, 0):
        tests = "test" if count == 1 else "tests"
        terminalreporter.write_line(f"Left out {count} slow {tests}. Add --all to run them.", yellow=True)
