"""The dashboard and the API page in a real browser. Set SCREENSHOTS to a folder to keep pictures of them."""

import os
import shutil
from pathlib import Path

import numpy as np
import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

from lainiotis import models
from tests.harness import Process, Service

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium on the PATH")
expect.set_options(timeout=60_000)
EXTENT_OF_BAND = """() => {
  const canvas = document.getElementById("path"), xs = [], ys = [];
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  for (let k = 0; k < data.length / 4; k++) {
    if (data[4 * k + 3] !== 0x47 || data[4 * k + 2] < 250) continue;
    xs.push(k % canvas.width);
    ys.push(Math.floor(k / canvas.width));
  }
  return [xs, ys].map((own) => [own.reduce((a, b) => Math.min(a, b)), own.reduce((a, b) => Math.max(a, b))]);
}"""


def keep_picture(page, name):
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=Path(folder) / f"{name}.png", full_page=True)


@pytest.mark.slow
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
            victim = service.living_nodes()[1]["pid"]
            psutil.Process(victim).suspend()  # a killed node can be back before the page has looked
            expect(page.locator("li.dead")).to_have_css("background-color", "rgb(198, 40, 40)")
            keep_picture(page, "desktop")
            page.set_viewport_size({"width": 375, "height": 700})
            page.emulate_media(color_scheme="dark")
            keep_picture(page, "phone")
            assert page.evaluate("document.documentElement.scrollWidth") == 375
            service.kill_one(victim)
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

        expect(page.locator("#path")).to_be_hidden()

        ring, turning = (
            service.create(models.constant_turn_rate(r=9, x0=[0, 0, 2, 0, 0.04]).to_dict(), "ring"),
            np.arange(150) / 25,
        )
        service.send(ring, 50 * np.c_[np.sin(turning), 1 - np.cos(turning)], 0)
        page.set_viewport_size({"width": 1180, "height": 1000})
        page.locator("#system").select_option("ring")
        expect(page.locator("#path")).to_be_visible()
        keep_picture(page, "path")
        (west, east), (top, bottom) = page.evaluate(EXTENT_OF_BAND)
        assert 300 < bottom - top == pytest.approx(east - west, rel=0.1)  # a ring of ellipses, as wide as it is high

        expect(page.locator("#mixture")).to_be_hidden()
        levels = [{"F": 1, "Q": q, "H": 1, "R": 1, "P0": 1} for q in (0, 100)]
        jumping = service.create({"models": levels, "switching": [[0.99, 0.01], [0.1, 0.9]]}, "jumping")
        service.send(jumping, np.repeat([[0.0], [50], [-50]], [60, 60, 1], axis=0), 0)
        page.locator("#system").select_option("jumping")
        expect(page.locator("#likeliest")).to_contain_text("model 1: 100.0%")
        keep_picture(page, "mixture")

        page.goto(f"{service.url}/docs")
        expect(page.get_by_text("/v1/systems/{system}/estimates", exact=True)).to_be_visible()
        assert errors == []
        assert [url for url in requests if not url.startswith((service.url, "data:", "blob:"))] == []
