"""The report in headless Chromium."""

import http.server
import json
import os
import re
import shutil
import subprocess
import threading

import pytest

# Shows the report in a frame as narrow as a phone, and says what the browser made of it.
FRAME = """<iframe src=report.html width=360 height=700 onload="
const page = contentDocument, all = selector => [...page.querySelectorAll(selector)];
document.body.textContent = JSON.stringify({
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  headings: all('h2').map(heading => heading.textContent),
  verdicts: all('.verdicts .badge').map(badge => badge.textContent),
  marked: all('mark').map(mark => mark.textContent),
  charts: all('svg').filter(chart => chart.getBoundingClientRect().width > 100).length,
  active: all('script, img, iframe, object, form, [onload], [onerror]').length,
})"></iframe>"""
ATTACK = "</td><img src=/leak onerror=alert(1)><script>"


def look(project, pipeline):
    browser = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if not browser:
        assert os.environ.get("CI") != "true", "CI needs Chromium"
        pytest.skip("Chromium is not installed")
    project.medallion("report", pipeline, "--out", "site/report.html")
    project.write("site/frame.html", FRAME)
    asked = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def __init__(self, *arguments):
            super().__init__(*arguments, directory=project.root / "site")

        def log_request(self, *_):
            asked.append(self.path)

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
        flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={project.root / 'browser'}"]
        flags += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"] + ["--no-sandbox"] * (os.geteuid() == 0)
        command = [browser, *flags, "--dump-dom", f"http://127.0.0.1:{server.server_port}/frame.html"]
        dom = subprocess.run(command, capture_output=True, text=True, timeout=180, check=True).stdout
        server.shutdown()
    assert set(asked) - {"/favicon.ico"} == {"/frame.html", "/report.html"}
    assert not re.search(r"""(src|href)=["']?(https?:)?//""", (project.root / "site/report.html").read_text())
    seen = json.loads(re.search("<body>(.*)</body>", dom, re.S)[1].replace("&lt;", "<").replace("&gt;", ">"))
    assert (seen["overflow"], seen["active"]) == (0, 0)
    return seen


def test_a_blocked_run_comes_first_and_its_data_is_text(project):
    project.write("data/small/in.csv", f"n,b\n{ATTACK},x\n{ATTACK},y\n3,z\n")
    project.medallion("run", "config/small.yaml", code=3)
    seen = look(project, "config/small.yaml")
    assert (
        seen["headings"][0] == "silver.t is blocked"
        and "blocked" in seen["verdicts"]
        and f"n={ATTACK}" in seen["marked"]
    )


def test_the_urban_report_draws_its_charts_on_a_narrow_screen(project):
    assert project.medallion("demo", "urban", "--dir", "demo").rstrip().endswith("report.html")
    seen = look(project, "demo/config/urban.yaml")
    assert any(heading.startswith("gold.correlations") for heading in seen["headings"]) and seen["charts"] > 10
