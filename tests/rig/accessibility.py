from axe_playwright_python.sync_playwright import Axe


def violations(page):
    """What axe finds on the page as it is now."""
    found = Axe().run(page).response["violations"]
    return [(rule["id"], [node["html"] for node in rule["nodes"]]) for rule in found]
