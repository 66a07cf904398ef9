// SPDX-License-Identifier: MPL-2.0

//! Manifests over HTTP, from servers that behave and from those that do not.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Barrier};

use serde_json::Value;

use crate::ladders::{ladder, text};
use crate::mpds::presentation;
use crate::support::encode::{Folder, VIDEO};
use crate::{Outcome, command, hrdcheck};

fn respond(mut client: &TcpStream, status: &str, body: &[u8]) {
    let head =
        format!("HTTP/1.1 {status}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n", body.len());
    let _ = client.write_all(&[head.as_bytes(), body].concat());
}

/// Serves a folder, but for the names that `special` answers. Returns the address.
fn serve(
    folder: PathBuf,
    special: impl Fn(&str, &TcpStream) -> bool + Send + Sync + 'static,
) -> String {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("http://{}", server.local_addr().unwrap());
    let answer = Arc::new(move |client: TcpStream| {
        let lines = BufReader::new(&client).lines().map_while(Result::ok);
        let request: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        let name = request.first()?.split([' ', '?']).nth(1)?.trim_start_matches('/');
        let range = request.iter().find_map(|line| {
            let (first, last) = line.split_once(": bytes=")?.1.split_once('-')?;
            Some(first.parse::<usize>().ok()?..=last.parse().ok()?)
        });
        match (std::fs::read(folder.join(name)), range) {
            _ if special(name, &client) => {}
            (Ok(data), Some(range)) => respond(&client, "206 Partial Content", &data[range]),
            (Ok(data), None) => respond(&client, "200 OK", &data),
            (Err(_), _) => respond(&client, "404 Not Found", b""),
        }
        Some(())
    });
    std::thread::spawn(move || {
        for (client, answer) in server.incoming().flatten().zip(std::iter::repeat(answer)) {
            std::thread::spawn(move || answer(client));
        }
    });
    address
}

fn fetch(flags: &str, uri: &str) -> Outcome {
    Outcome::of(command(flags).arg(uri).env("no_proxy", "127.0.0.1"))
}

fn playlist(segment: &str) -> String {
    format!("#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXTINF:4,\n{segment}\n#EXT-X-ENDLIST\n")
}

#[test]
fn a_ladder_gives_the_same_from_a_server_as_from_files() {
    let folder = Folder::new();
    let address = serve(folder.path(""), |_, _| false);
    let manifests =
        [ladder(&folder, "-hls_flags single_file"), presentation(&folder, "-single_file 1")];
    for manifest in manifests {
        let uri = format!("{address}/{}", manifest.file_name().unwrap().display());
        let remote = fetch("--json", &uri);
        assert_eq!(remote.status, 0, "{}", remote.err);
        assert_eq!(
            remote.out.replace(&uri, &manifest.to_string_lossy()),
            hrdcheck("--json", &manifest).out
        );
    }
}

#[test]
fn several_segments_are_asked_for_at_a_time() {
    let (folder, all_asked) = (Folder::new(), Barrier::new(4));
    folder.make("v.m3u8", &format!("{VIDEO} -hls_time 1"));
    let address = serve(folder.path(""), move |name, _| {
        name.ends_with(".ts").then(|| all_asked.wait());
        false
    });
    assert_eq!(fetch("", &format!("{address}/v.m3u8")).status, 0);
}

#[test]
fn what_a_server_gets_wrong_is_named_and_is_no_pass() {
    let folder = Folder::new();
    let segment = std::fs::read(folder.make("a.ts", VIDEO)).unwrap();
    let address = serve(folder.path(""), move |name, mut client| {
        let (head, rest) = match name {
"loop" => return client.write_all(b"HTTP/1.1 302 Found\r\nLocation: /loop\r\nContent-Length: 0\r\nConnection: close\r\n\r\n").is_ok(),
"endless.ts" => (segment.clone(), [&[0x47, 0x1f, 0xff, 0x10][..], &[0xff; 184]].concat().repeat(1000)),
"endless.m3u8" => (b"#EXTM3U\n".to_vec(), b"# more\n".repeat(10_000)),
_ => return false,
};
        let _ = client
            .write_all(&[b"HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n", &head[..]].concat());
        while client.write_all(&rest).is_ok() {}
        true
    });
    let local = format!("<BaseURL>file://{}</BaseURL>", folder.path("a.ts").display());
    let cases = [
        (playlist("absent.ts"), 1, "404"),
        (playlist("loop"), 2, "redirect"),
        (playlist("endless.ts"), 2, "does not end within 256 MiB"),
        (playlist("case"), 2, "neither a transport stream nor MP4"),
        ("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\ncase\n".to_owned(), 2, "within another"),
        ("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nendless.m3u8\n".to_owned(), 2, "32 MiB"),
        (
            format!(
                "<MPD>{local}<Period><AdaptationSet><Representation id='1'/></AdaptationSet></Period></MPD>"
            ),
            2,
            "may name a file",
        ),
    ];
    for (manifest, status, cause) in cases {
        folder.save("case", manifest.as_bytes());
        let outcome = fetch("", &format!("{address}/case"));
        assert!(
            outcome.status == status && outcome.err.contains(cause),
            "{manifest}: {} {}",
            outcome.status,
            outcome.err
        );
    }
}

#[test]
fn a_live_ladder_is_followed_to_its_end_through_a_failed_reload() {
    let (folder, loads) = (Folder::new(), AtomicUsize::new(0));
    let whole = text(&folder.make("v.m3u8", &format!("{VIDEO} -hls_time 1")));
    folder.save("all.m3u8", b"#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1000\nv.m3u8\n");
    let address = serve(folder.path(""), move |name, client| {
        match (name == "v.m3u8").then(|| loads.fetch_add(1, Ordering::Relaxed)) {
            Some(0) => {
                respond(client, "200 OK", &whole.as_bytes()[..whole.find("v1.ts").unwrap() + 6])
            }
            Some(1) => respond(client, "503 Service Unavailable", b""),
            _ => return false,
        }
        true
    });
    let result = fetch("--json", &format!("{address}/all.m3u8")).result();
    let rules: Vec<_> =
        result["manifest-faults"].as_array().unwrap().iter().map(|fault| &fault["rule"]).collect();
    assert_eq!(
        (&result["stats"]["tested-access-units"], &result["complete"], rules),
        (&100.into(), &true.into(), vec![&"bandwidth".into()])
    );
}

#[test]
fn a_live_mpd_is_read_by_its_timeline_or_by_the_clock() {
    let (folder, loads) = (Folder::new(), AtomicUsize::new(0));
    let stored = text(&presentation(&folder, ""));
    let began =
        glib::DateTime::now_utc().unwrap().add_seconds(-8.5).unwrap().format("%FT%TZ").unwrap();
    let dynamic = |mpd: &str, more: &str| {
        mpd.replace(
            "type=\"static\"",
            &format!("type='dynamic' availabilityStartTime='{began}' {more}"),
        )
    };
    // The last segment, whose duration differs, is not listed yet.
    let first = dynamic(&stored, "minimumUpdatePeriod='PT1S'").replace("<S d=\"12800\" />", "");
    assert!(first.matches("<S ").count() < stored.matches("<S ").count());
    let address = serve(folder.path(""), move |name, client| {
        let is_first = name == "a.mpd" && loads.fetch_add(1, Ordering::Relaxed) == 0;
        is_first.then(|| respond(client, "200 OK", first.as_bytes())).is_some()
    });
    let pictures = |name: &str| -> Vec<Value> {
        let outcome = fetch("--json", &format!("{address}/{name}"));
        assert_eq!(outcome.status, 0, "{name}: {} {}", outcome.err, outcome.out);
        outcome
            .results()
            .iter()
            .map(|result| result["stats"]["tested-access-units"].clone())
            .collect()
    };
    assert_eq!(pictures("a.mpd"), [225, 225]);
    folder.save("b.mpd", dynamic(&text(&presentation(&folder, "-use_timeline 0")), "").as_bytes());
    assert_eq!(pictures("b.mpd"), [225, 225]);
}
