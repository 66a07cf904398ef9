// SPDX-License-Identifier: MPL-2.0

//! The manual against the real thing: its tables, and every pipeline that it shows.

use std::collections::{BTreeMap, BTreeSet};

use gst::prelude::*;

use crate::support::encode::{Folder, X264_CBR, X265_VBR, decoded_hashes, ffmpeg, reader};

use crate::support::rig::{Rig, check};
use crate::support::run::{Fields, Launched, launch, pipeline};
use crate::support::writer::{Codec, Stream, Unit, UnitTiming};
use crate::support::{init, rtsp};
use crate::transport;

const ELEMENT: &str = include_str!("../../docs/element.md");
const TRANSPORT: &str = include_str!("../../docs/transport.md");
const SCHEDULING: &str = include_str!("../../docs/scheduling.md");
const REPAIR: &str = include_str!("../../docs/repair.md");
const PAGES: [&str; 9] = [
    include_str!("../../README.md"),
    include_str!("../../docs/timestamps.md"),
    include_str!("../../docs/rules.md"),
    include_str!("../../docs/live.md"),
    include_str!("../../docs/tasks.md"),
    ELEMENT,
    TRANSPORT,
    SCHEDULING,
    REPAIR,
];

/// The cells of the rows that begin with a name, in the tables under a heading.
fn rows(page: &'static str, heading: &str) -> impl Iterator<Item = Vec<&'static str>> {
    let section = page.split_once(heading).unwrap().1.split("\n## ").next().unwrap();
    section
        .lines()
        .filter(|line| line.starts_with("| `"))
        .map(|line| line.split('|').skip(1).map(str::trim).collect())
}

fn names(cell: &str) -> impl Iterator<Item = &str> {
    cell.split('`').skip(1).step_by(2)
}

/// An element's properties with their defaults, each of which has to explain itself.
fn properties(name: &str) -> BTreeMap<String, String> {
    init();
    let element = gst::ElementFactory::make(name).build().unwrap();
    let own =
        element.list_properties().into_iter().filter(|spec| spec.owner_type() == element.type_());
    let default = |spec: glib::ParamSpec| {
        assert!(spec.blurb().is_some_and(|blurb| blurb.len() > 20), "{}", spec.name());
        let is_writable = spec.flags().contains(glib::ParamFlags::WRITABLE);
        let value = is_writable.then(|| {
            element.property_value(spec.name()).serialize().map_or("NULL".into(), String::from)
        });
        (spec.name().to_owned(), value.unwrap_or_default())
    };
    own.map(default).collect()
}

#[test]
fn every_property_is_documented_with_its_default_and_explains_itself() {
    let documented = |page| -> BTreeMap<_, _> {
        rows(page, "## Properties")
            .map(|row| (row[0].replace('`', ""), row[1].replace('`', "")))
            .collect()
    };
    assert_eq!(documented(ELEMENT), properties("hrdsched"));
    assert_eq!(documented(REPAIR), properties("hrdwrite"));
    assert_eq!(documented(SCHEDULING), properties("hrdtssched"));
    let mut inherited = documented(ELEMENT);
    inherited.retain(|name, _| {
        !["timestamps", "request-key-unit", "max-latency", "sync"].contains(&name.as_str())
    });
    inherited.extend(documented(TRANSPORT));
    assert_eq!(inherited, properties("hrdtscheck"));
}

/// Every kind of message, and statistics with every field.
fn specimens() -> (Vec<gst::Structure>, gst::Structure) {
    let mut stream = Stream::cbr(Codec::H265);
    stream.hrd().sub_picture = Some((UnitTiming::UnitInfo, stream.hrd().nal[0]));
    let mut pictures = stream.pictures(300, 50);
    for (index, picture) in pictures.iter_mut().enumerate() {
        picture.units = vec![Unit {
            bytes: if index == 3 {
                20_000
            } else if index > 100 {
                200
            } else {
                1000
            },
            lead: 0,
        }];
    }
    let mut messages =
        check(&stream, &pictures, "post-timing=true sub-picture=true max-period-gap=1000000000")
            .messages;
    let bare = Stream::new(Codec::H264).without_hrd();
    messages.extend(check(&bare, &bare.pictures(1, 10), "post-timing=true").messages);
    let mut rig = Rig::live(Codec::H265, "outage-timeout=1");
    rig.push_all(stream.write(&pictures[..1])).harness.crank_single_clock_wait().unwrap();
    messages.extend(rig.push_all(stream.write(&pictures[..1])).finish().messages);
    let mut rig = Rig::live(Codec::H265, "sync=true measure-arrival=true");
    let written = stream.write(&pictures[..2]);
    rig.push(&written[0], Some(0), Some(0));
    rig.harness.set_time(gst::ClockTime::SECOND).unwrap();
    let run = rig.push_all(&written[1..]).finish();
    // Times of arrival are not looked into.
    let mut stored = Rig::new(Codec::H265, "");
    stored.push(&written[0], Some(0), Some(0));
    let mut stats = run.stats;
    stats.set_value("timestamps", stored.finish().stats.value("timestamps").unwrap().clone());
    (messages.into_iter().chain(run.messages).collect(), stats)
}

#[test]
fn every_message_and_statistic_has_the_documented_fields_and_types() {
    let (messages, stats) = specimens();
    let (kinds, fields): (Vec<_>, Vec<_>) =
        rows(ELEMENT, "## Messages").partition(|row| row[0].starts_with("`hrd-"));
    let types: BTreeMap<_, _> =
        fields.iter().flat_map(|row| names(row[0]).map(|name| (name, row[1]))).collect();
    let posted: BTreeSet<_> = messages.iter().map(|message| message.name().as_str()).collect();
    assert_eq!(posted, kinds.iter().flat_map(|row| names(row[0])).collect());
    for message in &messages {
        let listed =
            kinds.iter().find(|row| names(row[0]).eq([message.name().as_str()])).unwrap()[1];
        assert!(
            names(listed)
                .all(|field| message.has_field(field) || listed.contains(&format!("`{field}`?"))),
            "{message}"
        );
        for (field, value) in message.iter() {
            assert!(names(listed).any(|known| known == field.as_str()), "{field} of {message}");
            assert_eq!(types[field.as_str()], value.type_().name(), "{field}");
        }
    }
    let documented: BTreeSet<_> =
        rows(ELEMENT, "## Statistics").flat_map(|row| names(row[0])).collect();
    assert_eq!(documented, stats.fields().map(|field| field.as_str()).collect());
}

#[test]
fn every_statistic_of_a_multiplex_is_documented() {
    let folder = Folder::new();
    let run = launch(&format!(
        "filesrc location={} ! hrdtssched ! fakesink",
        folder.programme("in.ts").display()
    ));
    let documented: BTreeSet<_> =
        rows(SCHEDULING, "## Statistics").flat_map(|row| names(row[0])).collect();
    assert_eq!(documented, run.stats.fields().map(|field| field.as_str()).collect());
    let run = transport::check(transport::bytes(&run).as_chunks().0, "audio=true");
    let (all, video) = (
        [
            run.stats.clone(),
            transport::streams(&run).remove(0),
            transport::transport(&run),
            transport::audio(&run).remove(0),
        ],
        specimens().1,
    );
    let real = all.iter().flat_map(|stats| stats.fields()).map(|field| field.as_str());
    let documented: BTreeSet<_> =
        rows(TRANSPORT, "## Statistics").flat_map(|row| names(row[0])).collect();
    // The last is there only while nothing is checked.
    let own = real
        .filter(|field| documented.contains(field) || !video.has_field(*field))
        .chain(["not-checked"]);
    assert_eq!(own.collect::<BTreeSet<_>>(), documented);
}

fn assert_is_repaired_with_sound(folder: &Folder, input: &std::path::Path) {
    let output = folder.path("out").with_extension(input.extension().unwrap());
    let sound = |path: &std::path::Path| {
        ffmpeg(&format!("-i {} -map 0:a -c copy -f adts", path.display()), &folder.path("sound"));
        std::fs::read(folder.path("sound")).unwrap()
    };
    // GStreamer's demuxers and muxers clip a frame or two at the ends.
    let (old, new) = (sound(input), sound(&output));
    assert!(
        new.len() > old.len() * 9 / 10 && memchr::memmem::find(&old, &new).is_some(),
        "{output:?}"
    );
    assert_eq!(decoded_hashes(&output), decoded_hashes(input));
    let run = launch(&format!("{} ! hrdsched ! fakesink", reader(&output, Codec::H264)));
    assert_eq!((run.faults(), run.stats.number("tested-access-units")), (vec![], 50));
}

#[test]
fn every_pipeline_in_the_manual_runs() {
    let folder = Folder::new();
    let inputs = [(Codec::H264, X264_CBR), (Codec::H265, X265_VBR)]
        .map(|(codec, parameters)| folder.encode(codec, 90, parameters));
    let blocks: Vec<_> = PAGES
        .iter()
        .flat_map(|page| page.split("```").skip(1).step_by(2))
        .filter(|block| block.contains("gst-launch-1.0"))
        .collect();
    assert!(blocks.len() >= 10);
    let programmes = ["in.mp4", "in.ts"].map(|name| folder.programme(name));
    for block in blocks {
        let [port, audio_port] = [(); 2]
            .map(|()| std::net::UdpSocket::bind("127.0.0.1:0").unwrap())
            .map(|socket| socket.local_addr().unwrap().port());
        let camera = block.contains("rtspsrc").then(|| rtsp::Camera::new(&inputs[0]));
        let block = (block
            .replace("\\\n", "")
            .replace(" -m ", " ")
            .replace("GST_DEBUG=hrdsched:6 ", ""))
        .replace("in.264", inputs[0].to_str().unwrap())
        .replace("in.265", inputs[1].to_str().unwrap())
        .replace("=in.", &format!("={}", folder.path("in.").display()))
        .replace("=out.", &format!("={}", folder.path("out.").display()))
        .replace("port=5000", &format!("port={port}"))
        .replace("port=5002", &format!("port={audio_port}"))
        .replace(":5000", &format!(":{}", camera.as_ref().map_or(port, |camera| camera.port)));
        let commands: Vec<_> =
            block.lines().filter_map(|line| line.strip_prefix("gst-launch-1.0 ")).collect();
        if commands[0].starts_with("filesrc") {
            commands.iter().for_each(|command| launch(command).assert_clean());
            if block.contains("audio") {
                programmes.iter().for_each(|input| assert_is_repaired_with_sound(&folder, input));
            }
            continue;
        }
        if block.contains("hrdtssched") {
            let run = launch(&commands[0].replace("is-live=true", "is-live=true num-buffers=45"));
            run.assert_clean();
            transport::assert_conforms(&transport::bytes(&run), &[], &block);
            continue;
        }
        let mut receiver = Launched::new(commands[0]);
        receiver.watch.element.set_property("stats-interval", 1_000_000_000u64);
        receiver.pipeline.set_state(gst::State::Playing).unwrap();
        let sender = commands.get(1).map(|command| pipeline(command));
        sender.iter().for_each(|sender| _ = sender.set_state(gst::State::Playing).unwrap());
        // The statistics come by the clock too, while a source connects.
        receiver.watch.wait_for(|message| {
            message.has_name("hrd-stats")
                && message
                    .structure()
                    .unwrap()
                    .get::<u64>("access-units")
                    .is_ok_and(|count| count > 20)
                || message
                    .structure()
                    .is_some_and(|stats| stats.get::<u64>("packets").is_ok_and(|count| count > 0))
        });
        let run = receiver.watch.result();
        sender
            .iter()
            .chain([&receiver.pipeline])
            .for_each(|pipeline| _ = pipeline.set_state(gst::State::Null).unwrap());
        assert_eq!(run.error, None, "{block}");
        run.assert_clean();
    }
}
