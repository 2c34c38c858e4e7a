"""The dashboard and the API page in a real browser. Set SCREENSHOTS to a folder to keep pictures of them."""

import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.harness import Process, Service

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium on the PATH")
expect.set_options(timeout=60_000)


def keep_picture(page, name):
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=Path(folder) / f"{name}.png", full_page=True)


def test_from_the_token_to_a_moving_estimate_and_a_dead_node(tmp_path):
    with Service(tmp_path, token="open sesame") as service, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        page, errors, requests = browser.new_page(viewport={"width": 1180, "height": 800}), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda line: line.type == "error" and "401" not in line.text and errors.append(line.text))
        page.goto(service.url)
        page.get_by_label("Token").fill("wrong")
        page.get_by_role("button", name="Connect").click()
        expect(page.get_by_text("That token was refused")).to_be_visible()
        page.get_by_label("Token").fill(service.token)
        page.get_by_role("button", name="Connect").click()
        expect(page.get_by_text("No system yet")).to_be_visible()
        keep_picture(page, "empty")

        flags = "--url", service.url, "--realtime", "--late", 2, "--missing", 0.03, "--clusters", 6, "--sensors", 18
        with Process(tmp_path, "simulate", "seismic", *flags, LAINIOTIS_TOKEN=service.token):
            where = page.locator("#where")
            page.locator("#window").select_option("200")
            expect(where).to_contain_text("step")
            expect(where).not_to_have_text(where.inner_text())
            expect(page.locator("#clusters td.good")).to_have_count(6)
            service.kill_one(service.living_nodes()[1]["pid"])
            expect(page.locator("li.dead")).to_have_css("background-color", "rgb(198, 40, 40)")
            keep_picture(page, "desktop")
            page.set_viewport_size({"width": 375, "height": 700})
            page.emulate_media(color_scheme="dark")
            keep_picture(page, "phone")
            assert page.evaluate("document.documentElement.scrollWidth") == 375
            expect(page.locator("li.dead")).to_have_count(0)

            page.get_by_role("button", name="Pause").click()
            paused_at = where.inner_text()
            page.get_by_role("button", name="Earlier").click()
            expect(where).not_to_have_text(paused_at)
            with page.expect_download() as download:
                page.get_by_role("button", name="Download CSV").click()
            assert download.value.path().read_text().startswith("step,trace,trace_std,")

        markup = "<img src=x onerror=alert(1)>"
        service.send(service.create({"states": [markup], "F": 1, "Q": 1, "H": 1, "R": 1}, "markup"), [[42]], 0)
        page.locator("#system").select_option("markup")
        expect(page.locator("#state option")).to_have_text([markup])
        expect(page.locator("#value")).to_contain_text("42")

        page.goto(f"{service.url}/docs")
        expect(page.get_by_text("/v1/systems/{system}/estimates", exact=True)).to_be_visible()
        assert errors == []
        assert [url for url in requests if not url.startswith((service.url, "data:", "blob:"))] == []
