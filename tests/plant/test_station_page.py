"""The station's page: its server alone, and a shift in a real browser."""

import os
import shutil
from pathlib import Path

import pytest
from screenshot import browser, resize, scan, served, wait_for

from type_mating import plant
from type_mating.plant.station.console import Console
from type_mating.plant.station.screen import Screen, application

LINE = Path(__file__).parent / "stored" / "line.toml"  # bores of 20.011, and pins of 20.0


@pytest.fixture
def station():
    with plant.Station(LINE, "rack.db", "oldest-fit") as station:
        yield station


def client_of(station):
    return application(Screen(Console(station), "line")).test_client()


def test_a_repeated_request_enters_no_part_twice_even_after_a_restart(station):
    for name in ("a", "a", "b", "a"):
        client_of(station).post("/enter", json={"id": name, "line": "left 20.011"})
    assert [part.serial for part in station.rack()] == ["L#1", "L#2"]
    assert "L#2" in client_of(station).get("/history.csv").text


def test_a_rack_of_format_2_opens_with_its_shift_its_requests_and_its_half_entered_part():
    """Never regenerate it."""
    with plant.Station(LINE, shutil.copy(LINE.with_name("rack-2.db"), "rack.db")) as station:
        screen = Screen(Console(station), "line")
        assert screen.enter("left 20.011", "0") is None
        assert screen.enter("20.009").text == "P2: mate with B2 from left slot 1."
        assert (station.summary().pairs, station.history_csv().count("regauged")) == (1, 1)


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://localhost:81"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Host": "other.example", "Origin": "http://other.example"}, 400),
    ],
)
def test_other_origins_and_host_names_are_refused(station, headers, status):
    client, line = client_of(station), {"id": "a", "line": "left B1 20.011"}
    assert client.post("/enter", json=line, headers=headers).status_code == status
    for path in ("/", "/screen", "/history.csv"):
        assert client.get(path, headers=headers).status_code == status
    assert not station.rack()


def test_a_form_is_refused_and_the_page_writes_no_file(station):
    client = client_of(station)
    assert client.post("/enter", data={"id": "a", "line": "left B1 20.011"}).status_code == 415
    assert client.post("/enter", json={"line": 7}).status_code == 400
    client.post("/enter", json={"id": "b", "line": "export history.csv"})
    assert "only in the terminal" in client.get("/screen").text
    assert not Path("history.csv").exists()


def test_a_refused_part_leaves_nothing_in_the_rack_beside_its_message():
    with plant.Station("panel8", "rack.db", "h2") as station:
        screen = Screen(Console(station), "line")
        answers = [screen.enter(f"left A{k} 111") for k in range(station.capacity + 1)]
        assert "is full" in answers[-1].text
        assert station.history_csv().count("\n") == 1 + station.capacity


@pytest.mark.skipif(
    not shutil.which("chromedriver") and "CI" not in os.environ, reason="it needs chromedriver"
)
def test_a_shift_in_a_browser():
    def press(selector):
        driver.find_element("css selector", selector).click()

    odd = "<b>B2</b>&amp;"
    with browser() as driver:
        with served(LINE, "rack.db", "-p", "oldest-fit") as address:
            assert address.startswith("http://127.0.0.1:")
            driver.get(address)
            wait_for(driver, "steps", "choose a side")
            scan(driver, "bore", "B1")
            wait_for(driver, "steps", "gauge the diameter of B1")
            driver.refresh()
            wait_for(driver, "steps", "gauge the diameter of B1")
            scan(driver, "+020.0110", odd, "20.02")
            wait_for(driver, "steps", "put in slot 2 bores", odd)
            press("#right h2 button")
            scan(driver, "P1", "20.9")
            wait_for(driver, "steps", "not entered", "far from")
            scan(driver, "20.001")  # but it was 20.010
            wait_for(driver, "steps", "take from slot 1 bores", "clearance 0.01")
            press("#undo")
            wait_for(driver, "steps", "undone P1", "put back in slot 1 bores")
            scan(driver, "P1", "20.010")
            wait_for(driver, "steps", "take from slot 2 bores")
            press("#left [title=B1]")
            wait_for(driver, "again", "gauge B1 again")
            press("#again")
            scan(driver, "20.012")
            wait_for(driver, "left", "B1 20.012")
            scan(driver, "P2")
            wait_for(driver, "steps", "P2")
        scan(driver, "19.995")  # while the station is down
        wait_for(driver, "offline", "does not answer")
        with served(LINE, "rack.db", "-p", "oldest-fit", port=address.split(":")[2].strip("/")):
            wait_for(driver, "steps", "put in slot 1 pins P2")
            first = driver.current_window_handle
            driver.switch_to.new_window("tab")
            driver.get(address)
            wait_for(driver, "shift", "parts 4 pairs 1 scrapped 0 yield 100.0%")
            press("#remove")
            driver.switch_to.window(first)
            wait_for(driver, "steps", "remove from slot 1 pins P2")
            for size in ((1920, 1080), (1024, 600), (600, 1024)):
                resize(driver, *size)
                page = "document.documentElement.scroll"
                assert driver.execute_script(f"return [{page}Width, {page}Height]") == list(size)
            loaded = driver.execute_script("return performance.getEntriesByType('resource')")
            assert {each["name"][: len(address)] for each in loaded} == {address}
