import re
import shutil
import subprocess

import pytest

from orchestrator import load_result
from tests.support import ORCHESTRATOR

OFFLINE = [
    "--disable-background-networking",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)


@pytest.fixture
def opened(browser, watched):
    contexts, problems = [], []

    def opened(run, is_live=False, **options):
        address = watched(run) if is_live else load_result(run).write_report().as_uri()
        own = ("file:", "data:", "blob:", *[address.partition("?")[0]] * is_live)
        contexts.append(browser.new_context(offline=not is_live, **options))
        page = contexts[-1].new_page()
        page.on(
            "console", lambda message: message.type == "error" and problems.append(message.text)
        )
        page.on("pageerror", lambda error: problems.append(error))
        page.on("dialog", lambda dialog: problems.append(dialog.message) or dialog.dismiss())
        page.on(
            "request",
            lambda request: request.url.startswith(own) or problems.append(request.url),
        )
        page.goto(address)
        return page

    yield opened
    for context in contexts:
        context.close()
    assert not problems


@pytest.fixture
def watched():
    """Starts `orchestrator watch`, and gives its address."""
    servers = []

    def watched(run):
        servers.append(
            subprocess.Popen([*ORCHESTRATOR, "watch", run], stdout=subprocess.PIPE, text=True)
        )
        address = servers[-1].stdout.readline().strip()
        assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=\S{20,}", address)
        return address

    yield watched
    for server in servers:
        server.kill()
        server.communicate()
