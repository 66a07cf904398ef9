// SPDX-License-Identifier: MPL-2.0

//! The HTML page, in headless Chromium.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::support::encode::Folder;
use crate::support::mux::{SECOND, Track, multiplex};
use crate::support::writer::{Codec, Stream};
use crate::{Outcome, command};

/// Uses the page as a person would.
const VISITOR: &str = r#"
  const mouse = (target, type, x, y) => target.dispatchEvent(new MouseEvent(type, { bubbles: true, clientX: x, clientY: y, buttons: 1 }));
  const plot = document.querySelector(".buffers");
  const view = () => ({ range: [...plot.layout.xaxis.range], points: plot.data[0].x.length, largest: Math.max(...plot.data[4].y), lowest: Math.min(...plot.data[0].y) });
  const seen = { name: document.querySelector("h1").firstChild.textContent, images: document.images.length, whole: view() };
  const area = plot.querySelector(".nsewdrag"), box = area.getBoundingClientRect(), y = box.top + 50;
  mouse(area, "mousedown", box.left + box.width / 4, y);
  mouse(document, "mousemove", box.left + box.width / 2, y);
  mouse(document, "mouseup", box.left + box.width / 2, y);
  await settle();
  seen.zoomed = view();
  document.querySelector(".faults button").click();
  await settle();
  seen.fault = view();
  Plotly.Fx.hover(plot, { xval: (seen.fault.range[0] + seen.fault.range[1]) / 2 }, "xy3");
  await settle();
  seen.hover = plot.querySelector(".hoverlayer").textContent;
"#;

/// Runs a script once the page is drawn, and returns what that has left in `seen`.
fn visit(folder: &Folder, page: &Path, script: &str) -> Value {
    let visitor = format!(
        r#"<script>(async () => {{
  const settle = () => new Promise((done) => setTimeout(done, 600));
  while (!document.body.classList.contains("drawn")) await settle();
  {script}
  document.title = encodeURIComponent(JSON.stringify(seen));
}})();</script>"#
    );
    let copy =
        folder.save("visited.html", (std::fs::read_to_string(page).unwrap() + &visitor).as_bytes());
    let dom = dump_dom(folder, copy.as_os_str());
    let title = dom.split_once("<title>").unwrap().1.split_once("</title>").unwrap().0;
    serde_json::from_str(&glib::uri_unescape_string(title, None::<&str>).unwrap())
        .unwrap_or_else(|_| panic!("the visit did not finish: {title}"))
}

/// The page after a minute in the browser, which must not have logged anything.
pub fn dump_dom(folder: &Folder, page: &std::ffi::OsStr) -> String {
    let flags = "--headless --disable-gpu --no-first-run --disable-background-networking --disable-component-update --disable-sync \
                 --enable-logging=stderr --window-size=1400,1000 --virtual-time-budget=60000 --dump-dom";
    // Chromium refuses to run as root with its sandbox.
    let is_root = Outcome::of(Command::new("id").arg("-u")).out.trim() == "0";
    let browser = std::env::var("CHROMIUM").unwrap_or("chromium".to_owned());
    let profile = format!("--user-data-dir={}", folder.path("profile").display());
    let outcome = Outcome::of(
        Command::new(browser)
            .args(flags.split_whitespace())
            .args(is_root.then_some("--no-sandbox"))
            .arg(profile)
            .arg(page),
    );
    assert_eq!(
        outcome.err.lines().filter(|line| line.contains(":CONSOLE")).collect::<Vec<_>>(),
        [""; 0]
    );
    outcome.out
}

#[test]
fn two_hours_zoom_and_jump_to_a_fault_that_thinning_has_kept() {
    const FAULT: usize = 123_457;
    let folder = Folder::new();
    let stream = Stream::new(Codec::H264);
    let mut pictures = stream.pictures(2 * 3600 * 25, 25);
    pictures.iter_mut().for_each(|picture| picture.bytes = 100);
    pictures[FAULT].bytes = 30_000;
    let name = "<img src=x onerror=alert(1)><!--<script>.264";
    folder.save(name, &stream.write(&pictures).concat());
    let outcome = Outcome::of(command("--html page.html").arg(name).current_dir(folder.path("")));
    assert_eq!(outcome.status, 1, "{}", outcome.err);
    let page = std::fs::read_to_string(folder.path("page.html")).unwrap();
    assert!(!page.contains("<script src"), "it needs the network");

    let seen = visit(&folder, &folder.path("page.html"), VISITOR);
    assert_eq!((&seen["name"], &seen["images"]), (&name.into(), &0.into()));
    let range = |view: &str| [0, 1].map(|end| seen[view]["range"][end].as_f64().unwrap());
    assert!(seen["whole"]["points"].as_i64() < Some(5000), "{seen:#}");
    assert_eq!(seen["whole"]["largest"], 240_000);
    // The picture has had 752 ms in which to arrive.
    assert_eq!(seen["whole"]["lowest"], 150_400 - 240_000);
    assert!(
        (range("zoomed")[0] - 1764.0).abs() < 30.0 && (range("zoomed")[1] - 3600.0).abs() < 30.0,
        "{seen:#}"
    );
    assert!((range("fault")[0] + 1.0 - FAULT as f64 / 25.0).abs() < 0.001, "{seen:#}");
    assert!(seen["fault"]["points"].as_i64() >= Some(100), "every picture is drawn");
    assert!(seen["hover"].as_str().unwrap().contains("picture 123457: 240,000 bits"), "{seen:#}");
}

#[test]
fn a_transport_stream_has_its_three_buffers_and_its_margin_plotted() {
    let (folder, mut track) = (Folder::new(), Track::plain(1, Codec::H264, 250));
    track.lead = -SECOND / 2;
    let input = folder.save("a.ts", multiplex(&[track], 1_200_000, 0).as_flattened());
    Outcome::of(command("--html").args([&folder.path("page.html"), &input]));
    let script = r#"document.querySelector(".faults button").click();
  await settle();
  const { data } = document.querySelector(".transport");
  const seen = { names: data.map(({ name }) => name), margin: Math.max(...data[3].y) };"#;
    let seen = visit(&folder, &folder.path("page.html"), script);
    assert_eq!(seen["names"], serde_json::json!(["TB", "MB", "EB", "Margin"]));
    assert!((-0.6..-0.4).contains(&seen["margin"].as_f64().unwrap()), "{seen}");
}

#[test]
fn a_ladder_has_its_table_and_a_plot_of_rates_against_claims() {
    let folder = Folder::new();
    let (all, page) = (crate::ladders::ladder(&folder, ""), folder.path("page.html"));
    assert_eq!(Outcome::of(command("--html").args([&page, &all])).status, 0);
    let script = r#"const seen = { rows: [...document.querySelectorAll(".ladder tr")].map((row) => row.cells[0].textContent),
        traces: document.querySelector(".rates").data.map((trace) => trace.y) };"#;
    let seen = visit(&folder, &page, script);
    assert_eq!(seen["rows"], serde_json::json!(["variant", "v0.m3u8", "v1.m3u8"]));
    let highest = |index: usize| {
        seen["traces"][index].as_array().unwrap().iter().filter_map(Value::as_u64).max().unwrap()
    };
    assert!(highest(0).abs_diff(highest(1)) <= 2 && highest(2) < highest(0), "{seen}");
}
