// SPDX-License-Identifier: MPL-2.0

//! hrdwrite: what it writes conforms, and all else stays.

use fastrand::Rng;

use crate::support::encode::{
    Folder, decoded_hashes, decoded_times, ffmpeg, reader, traced_headers,
};
use crate::support::rig::{Rig, caps, time};
use crate::support::run::{Fields, Launched, Run, launch};
use crate::support::writer::{CODECS, Codec, FRAME, Picture, Stream, nal_units};
use crate::support::{seeds, steps};

fn writer(codec: Codec, properties: &str, is_live: bool) -> Rig {
    Rig::of(&format!("hrdwrite {properties}"), &caps(codec, "au"), is_live)
}

fn write(stream: &Stream, pictures: &[Picture], properties: &str) -> Run {
    writer(stream.codec, properties, false).push_all(stream.write(pictures)).finish()
}

fn bytes(run: &Run) -> Vec<Vec<u8>> {
    run.output.iter().map(|seen| seen.buffer.map_readable().unwrap().to_vec()).collect()
}

fn check(codec: Codec, run: &Run) -> Run {
    Rig::new(codec, "resync=false every-start=true post-timing=true").push_all(bytes(run)).finish()
}

fn slices(codec: Codec, units: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let body = |nal: &[u8]| nal[nal.iter().position(|&byte| byte == 1).unwrap() + 1..].to_vec();
    let is_slice =
        |nal: &Vec<u8>| if codec == Codec::H264 { nal[0] & 0x1f <= 5 } else { nal[0] >> 1 < 32 };
    units.iter().flat_map(|unit| nal_units(unit)).map(body).filter(is_slice).collect()
}

#[test]
fn whatever_fits_conforms_from_every_start_and_whatever_does_not_is_posted() {
    let mut verdicts = [0; 2];
    for seed in seeds(300) {
        let mut random = Rng::with_seed(seed);
        let mut stream = Stream::new(CODECS[random.usize(..2)]);
        (stream.reorder_depth, stream.fixed_rate, stream.has_pic_struct) =
            (random.u32(..2), random.bool(), random.bool());
        stream.hrd().in_vps = random.bool();
        stream.hrd = stream.hrd.filter(|_| random.bool());
        let mut pictures = stream.pictures(60, 3 * random.usize(..8) + 1);
        pictures.iter_mut().for_each(|picture| picture.bytes = random.usize(100..2000));
        let properties = format!(
            "frame-timing={} bitrate={} cpb-size={} cbr={} initial-delay={}",
            ["auto", "auto", "fine", "late"][random.usize(..4)],
            random.u32(170_000..400_000),
            random.u32(25_000..300_000),
            random.bool(),
            random.u64(..2) * random.u64(..500_000_000)
        );
        let run = write(&stream, &pictures, &properties);
        assert_eq!(
            slices(stream.codec, &bytes(&run)),
            slices(stream.codec, &stream.write(&pictures)),
            "{seed}"
        );
        let checked = check(stream.codec, &run);
        assert_eq!(checked.first("cpb-underflow"), run.first("cpb-underflow"), "{seed}");
        verdicts[usize::from(run.faults().is_empty())] += 1;
        if run.first("cpb-underflow").is_none() {
            assert_eq!(
                (checked.faults(), checked.stats.number("tested-access-units")),
                (vec![], 60),
                "{seed}"
            );
            assert_eq!(
                // The stream may end ahead of pictures that are shown before its last.
                (steps(checked.pts()), &steps(run.sorted_pts())[..58]),
                (steps(run.pts()), &[FRAME; 58][..]),
                "{seed}"
            );
            let again = writer(stream.codec, &properties, false).push_all(bytes(&run)).finish();
            assert!(bytes(&again) == bytes(&run), "{seed}");
        }
    }
    assert!(verdicts.iter().all(|&count| count > 20), "{verdicts:?}");
}

#[test]
fn filler_makes_the_rate_constant_and_goes_where_it_serves_nothing() {
    for codec in CODECS {
        let stream = Stream::new(codec).without_hrd();
        let filled =
            write(&stream, &stream.pictures(100, 10), "bitrate=400000 cpb-size=400000 cbr=true");
        assert!(
            bytes(&filled)[1..99].iter().all(|unit| unit.len() == 2000),
            "{:?}",
            bytes(&filled).iter().map(Vec::len).collect::<Vec<_>>()
        );
        let [kept, dropped] = ["", "cbr=false"]
            .map(|properties| writer(codec, properties, false).push_all(bytes(&filled)).finish());
        assert!(
            bytes(&kept) == bytes(&filled) && bytes(&dropped).iter().all(|unit| unit.len() < 1150)
        );
        assert!(
            filled.stats.number("filler-bytes") > 90_000
                && dropped.stats.number("filler-bytes") == 0
        );
    }
}

#[test]
fn the_rate_and_size_are_those_given_or_the_streams_or_its_levels_as_they_can_be_coded() {
    let (own, bare) = (Stream::new(Codec::H264), Stream::new(Codec::H264).without_hrd());
    let cases = [
        (&own, "", [200_000, 200_000], "3"),
        (&own, "bitrate=300001 cpb-size=250007", [299_968, 250_000], "3"),
        (&bare, "", [12_000_000, 12_000_000], "3"),
        (&bare, "bitrate=20000000", [20_000_000, 12_000_000], "3.2"),
        (&bare, "level=4", [24_000_000, 30_000_000], "4"),
    ];
    for (stream, properties, expected, level) in cases {
        let stats = check(Codec::H264, &write(stream, &stream.pictures(5, 5), properties)).stats;
        let test: gst::Structure = stats.get::<gst::Array>("tests").unwrap()[0].get().unwrap();
        assert_eq!([test.number("bitrate"), test.number("cpb-size")], expected);
        assert_eq!(stats.text("level"), level);
    }
}

#[test]
fn other_sei_survives_bit_for_bit_behind_the_new_timing() {
    let stream = Stream::new(Codec::H264);
    let mut written = stream.write(&stream.pictures(3, 3));
    // Captions that need emulation prevention, before old picture timing in one unit, and a unit of user data.
    let (captions, user) =
        ([4, 5, 0xb5, 0, 0, 3, 1, 7], [&[0, 0, 1, 6, 5, 16][..], &[9; 16], &[0x80]].concat());
    let slice = nal_units(&written[1])[1].to_vec();
    written[1] =
        [&user[..], &[0, 0, 1, 6], &captions, &[1, 8], &[0x11; 8], &[0x80], &slice].concat();
    let output = bytes(&writer(Codec::H264, "", false).push_all(&written).finish());
    let units: Vec<_> = nal_units(&output[1]).into_iter().map(|nal| &nal[4..]).collect();
    assert_eq!((units.len(), units[0][0], &units[1][..2]), (5, 9, &[6, 1][..]));
    assert_eq!([units[2], units[3]], [&user[3..], &[&[6][..], &captions, &[0x80]].concat()]);
}

#[test]
fn hdr_metadata_and_the_extensions_of_an_sps_survive() {
    let folder = Folder::new();
    let hdr = "master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,1):max-cll=1000,400:colorprim=9:sar=3 -pix_fmt yuv444p12le";
    let (input, output) = (folder.encode(Codec::H265, 10, hdr), folder.path("out.265"));
    crate::support::run::play(&crate::support::run::pipeline(&format!(
        "{} ! hrdwrite ! video/x-h265,stream-format=byte-stream ! filesink location={}",
        reader(&input, Codec::H265),
        output.display()
    )));
    let fields = |path| -> std::collections::BTreeSet<String> {
        traced_headers(path)
            .lines()
            .filter(|line| line.contains(" = "))
            .map(|line| {
                let words: Vec<_> = line.split_whitespace().collect();
                format!("{} {}", words[5], words[words.len() - 1])
            })
            .collect()
    };
    let (old, new) = (fields(&input), fields(&output));
    assert!(old.contains("max_content_light_level 1000"));
    assert_eq!(
        old.difference(&new).collect::<Vec<_>>(),
        ["vps_timing_info_present_flag 0", "vui_hrd_parameters_present_flag 0"]
    );
}

#[test]
fn a_depth_is_declared_and_one_that_the_stream_exceeds_is_an_error() {
    for codec in CODECS {
        let (plain, reordered) = (Stream::new(codec), Stream::new(codec).reordered());
        let run = writer(codec, "reorder-depth=0", false)
            .push_all(reordered.write(&plain.pictures(30, 10)))
            .finish();
        let checked = check(codec, &run);
        checked.assert_clean();
        assert_eq!(
            (checked.stats.number("reorder-depth"), checked.column("hrd-timing", "output")),
            (0, checked.column("hrd-timing", "removal"))
        );

        let mut rig = writer(codec, "reorder-depth=0", false);
        let flows: Vec<_> = reordered
            .write(&reordered.pictures(100, 10))
            .iter()
            .map(|unit| rig.harness.push(crate::support::rig::buffer(unit, None, None)))
            .collect();
        assert!(
            flows.last().unwrap().is_err()
                && rig.finish().error.unwrap().contains("reorders more than the 0 frames")
        );
    }
}

#[test]
fn a_late_picture_obeys_on_fault_and_is_not_dropped() {
    let stream = Stream::new(Codec::H264);
    let mut pictures = stream.pictures(100, 10);
    pictures[15].bytes = 40_000;
    let run = write(&stream, &pictures, "bitrate=400000");
    run.assert_faults(&[("cpb-underflow", 15)]);
    assert_eq!((run.output.len(), run.warnings), (100, 1));
    let mut rig = writer(Codec::H264, "bitrate=400000 on-fault=error", false);
    assert!(
        stream
            .write(&pictures)
            .iter()
            .any(|unit| rig.harness.push(crate::support::rig::buffer(unit, None, None)).is_err())
    );
}

#[test]
fn slices_are_shared_and_not_copied() {
    let stream = Stream::new(Codec::H264);
    let mut pictures = stream.pictures(10, 10);
    pictures.iter_mut().for_each(|picture| picture.bytes = 9000);
    let run = write(&stream, &pictures, "bitrate=4000000");
    let end = |buffer: &gst::Buffer| {
        buffer.iter_memories().last().unwrap().map_readable().unwrap().as_ptr_range().end
    };
    assert!(
        run.input
            .iter()
            .zip(&run.output)
            .all(|(given, sent)| end(&given.buffer) == end(&sent.buffer))
    );
}

#[test]
fn a_live_stream_leaves_within_the_latency_that_is_declared() {
    for (depth, properties) in [(0, ""), (0, "cbr=true"), (1, ""), (1, "cbr=true")] {
        let stream = Stream { reorder_depth: depth, ..Stream::new(Codec::H264).without_hrd() };
        let (mut rig, pictures) = (
            writer(Codec::H264, &format!("bitrate=400000 cpb-size=400000 {properties}"), true),
            stream.pictures(100, 100),
        );
        for ((index, unit), picture) in (0..).zip(stream.write(&pictures)).zip(&pictures) {
            rig.harness.set_time(time(index * FRAME)).unwrap();
            rig.push(
                &unit,
                Some(i64::from(picture.order + depth as i32) * FRAME),
                Some(index * FRAME),
            );
            let latency = rig.latency().1.nseconds() as i64;
            assert!(
                index < 20
                    || ((index + 1 - rig.sent() as i64) * FRAME <= latency
                        && latency <= (2 + 5 * i64::from(depth)) * FRAME),
                "{depth} {properties} {index} {} {latency}",
                rig.sent()
            );
        }
        let run = rig.finish();
        assert_eq!(
            (run.faults(), run.largest_move(), check(Codec::H264, &run).faults()),
            (vec![], 0, vec![])
        );
    }
}

#[test]
fn a_flush_starts_the_hrd_again() {
    let stream = Stream::new(Codec::H265).reordered();
    let (written, mut rig) = (
        stream.write(&stream.pictures(50, 10)),
        writer(Codec::H265, "bitrate=400000 cbr=true", false),
    );
    rig.push_all(&written[..3]).flush();
    rig.push_all(&written[..37]).flush();
    let run = rig.push_all(&written[20..]).finish();
    assert_eq!(
        (run.output.len(), run.faults(), check(Codec::H265, &run).faults()),
        (30, vec![], vec![])
    );
}

#[test]
fn a_record_is_rewritten_and_the_containers_times_stay() {
    for codec in CODECS {
        let (folder, number) = (Folder::new(), codec.number());
        let [input, output, raw] =
            ["in.mp4", "out.mp4", &format!("out.{number}")].map(|name| folder.path(name));
        ffmpeg(
            &format!(
                "-f lavfi -i testsrc2=size=128x96:rate=25 -frames:v 60 -c:v libx{number} -x{number}-params keyint=25:log-level=error -tag:v {}",
                if codec == Codec::H264 { "avc1" } else { "hvc1" }
            ),
            &input,
        );
        for parser in [format!("h{number}parse !"), String::new()] {
            let description = format!(
                "filesrc location={} ! qtdemux ! {parser} hrdwrite bitrate=512000 cpb-size=512000 level=3.1 ! hrdsched timestamps=keep ! mp4mux ! filesink location={}",
                input.display(),
                output.display()
            );
            let run = Launched::new(&description).finish();
            assert_eq!(
                (
                    &run.error,
                    run.faults(),
                    run.stats.number("tested-access-units"),
                    run.stats.text("level")
                ),
                (&None, vec![], 60, "3.1")
            );
            assert_eq!(decoded_hashes(&output), decoded_hashes(&input));
            assert!(
                steps(decoded_times(&output).iter().map(|time| (time * 1e3).round() as i64))
                    .iter()
                    .all(|&step| step == 40)
            );
        }
        ffmpeg(
            &format!(
                "-i {} -c copy -f {}",
                output.display(),
                if codec == Codec::H264 { "h264" } else { "hevc" }
            ),
            &raw,
        );
        assert!(traced_headers(&raw).contains("initial_cpb_removal_delay"));
        launch(&format!("{} ! hrdsched ! fakesink", reader(&output, codec))).assert_clean();
    }
}

#[test]
fn a_demuxer_links_to_a_muxer_of_byte_streams_and_a_lower_frame_rate_loses_nothing() {
    let folder = Folder::new();
    let (input, output) = (folder.programme("in.mp4"), folder.path("out.ts"));
    launch(&format!(
        "filesrc location={} ! qtdemux ! hrdwrite framerate=10/1 ! mpegtsmux ! filesink location={}",
        input.display(),
        output.display()
    ))
    .assert_clean();
    assert_eq!(decoded_hashes(&output), decoded_hashes(&input));
    assert_eq!(
        steps(decoded_times(&output).iter().map(|time| (time * 1e3).round() as i64)),
        [100; 49]
    );
}

#[test]
fn large_pictures_are_written_alike_behind_lengths_and_behind_start_codes() {
    for codec in CODECS {
        let (folder, number) = (Folder::new(), codec.number());
        let input = folder.encode_source(
            codec,
            "testsrc2=size=320x240,noise=alls=30:allf=t",
            12,
            "qp=20:slices=2",
        );
        let [plain, lengths] = ["byte-stream", if codec == Codec::H264 { "avc3" } else { "hev1" }]
            .map(|format| {
                let caps = format!("video/x-h{number},stream-format={format},alignment=au");
                launch(&format!(
                    "{} ! {caps} ! hrdwrite level=4.1 ! fakesink",
                    reader(&input, codec)
                ))
            });
        let with_start_codes = |mut unit: Vec<u8>| {
            let mut at = 0;
            while let Some(length) = unit[at..].first_chunk_mut() {
                at += 4 + u32::from_be_bytes(std::mem::replace(length, [0, 0, 0, 1])) as usize;
            }
            unit
        };
        assert!(bytes(&plain).iter().all(|unit| unit.len() > 15_000));
        // The element's own check has seen no more of the slices than their headers.
        let checked = check(codec, &plain);
        for field in
            ["tested-access-units", "average-bitrate", "max-dpb-fullness", "max-reorder-depth"]
        {
            let numbers = [&plain, &lengths].map(|run| run.stats.number(field));
            assert_eq!(numbers, [checked.stats.number(field); 2], "{field}");
        }
        assert!(bytes(&lengths).into_iter().map(with_start_codes).eq(bytes(&plain)));
    }
}
