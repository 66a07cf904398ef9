// SPDX-License-Identifier: MPL-2.0

//! No output replaces an input, and nothing that is written to stops the command from ending.

use std::fs::{File, Permissions};
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::process::{Command, Stdio};

use crate::support::encode::{Folder, VIDEO, run};
use crate::{Outcome, command, hrdcheck, repair};

#[test]
fn a_video_survives_every_way_of_naming_it_as_the_output() {
    let folder = Folder::new();
    let (video, other) = (folder.make("a.264", VIDEO), folder.make("b.264", VIDEO));
    let (link, data) = (folder.path("link"), std::fs::read(&video).unwrap());
    std::fs::hard_link(&video, &link).unwrap();
    let uri = format!("file://{}", video.display());
    for flag in ["--html", "--repair"] {
        for input in [link.to_str().unwrap(), &uri, "-"] {
            let outcome = Outcome::of(
                command(flag).arg(&video).arg(input).stdin(File::open(&video).unwrap()),
            );
            assert_eq!(outcome.status, 2, "{flag} {input}");
        }
    }
    assert!(Outcome::of(command("--html").args([&video, &other])).err.contains("not a page"));
    assert!(std::fs::read(&video).unwrap() == data);

    let (playlist, segment) =
        (folder.make("in.m3u8", &format!("{VIDEO} -hls_time 1")), folder.path("in2.ts"));
    let data = std::fs::read(&segment).unwrap();
    assert!(repair("", &segment, &playlist).err.contains("is the input, or a part of it"));
    assert!(std::fs::read(&segment).unwrap() == data);
}

#[test]
fn a_file_is_replaced_in_one_step_and_keeps_its_mode() {
    let folder = Folder::new();
    let video = folder.make("a.264", VIDEO);
    for flag in ["--html", "--repair"] {
        let output = folder.save("output", b"<!doctype html>");
        std::fs::set_permissions(&output, Permissions::from_mode(0o600)).unwrap();
        let mut old = File::open(&output).unwrap();
        assert_eq!(Outcome::of(command(flag).args([&output, &video])).status, 0);
        let new = output.metadata().unwrap();
        assert!(new.len() > 10_000 && new.mode() & 0o777 == 0o600, "{flag}");
        assert_eq!(std::io::read_to_string(&mut old).unwrap(), "<!doctype html>");
    }
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 2);
}

#[test]
fn a_playlist_from_the_network_reads_no_local_file() {
    let folder = Folder::new();
    let playlist = format!(
        "#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXTINF:4,\nfile://{}\n#EXT-X-ENDLIST\n",
        folder.make("a.ts", VIDEO).display()
    );
    assert_eq!(hrdcheck("", folder.save("a.m3u8", playlist.as_bytes())).status, 0);
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = server.local_addr().unwrap();
    std::thread::spawn(move || {
        let (mut client, _) = server.accept().unwrap();
        BufReader::new(&client).lines().find(|line| line.as_ref().unwrap().is_empty());
        write!(client, "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{playlist}", playlist.len())
            .unwrap();
    });
    let outcome = Outcome::of(
        command("--json").env("NO_PROXY", "127.0.0.1").arg(format!("http://{address}/a.m3u8")),
    );
    assert!(outcome.status == 2 && outcome.err.contains("may name a file"), "{}", outcome.err);
    assert_eq!(outcome.result()["stats"]["access-units"], 0);
}

#[test]
fn a_complaint_that_cannot_be_written_is_status_2() {
    let folder = Folder::new();
    let (video, full) =
        (folder.make("a.264", VIDEO), File::options().write(true).open("/dev/full").unwrap());
    let status =
        command("--level none").arg(video).stdout(Stdio::null()).stderr(full).status().unwrap();
    assert_eq!(status.code(), Some(2));
}

#[test]
fn one_signal_ends_a_wait_on_a_fifo() {
    let folder = Folder::new();
    let fifo = folder.path("fifo");
    run(Command::new("mkfifo").arg(&fifo));
    let mut child =
        command("--csv").arg(&fifo).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    // The heading comes once signals are caught.
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    lines.next();
    run(Command::new("kill").arg(child.id().to_string()));
    assert_eq!(child.wait().unwrap().code(), Some(2));
}
