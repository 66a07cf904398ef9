// SPDX-License-Identifier: MPL-2.0

//! The constraints of each target, with their clauses and the settings that meet them.

use super::limit::Limit::{self, *};
use super::limit::PictureFormat;
use super::{Constraint, Target};
use crate::report::Rule::{
    self, Advice, TargetBuffer, TargetCarriage, TargetGop, TargetPicture, TargetProfile,
    TargetSignalling,
};
use crate::syntax::Codec;

const fn row(rule: Rule, limit: Limit, clause: &'static str, setting: &'static str) -> Constraint {
    Constraint { rule, limit, clause, setting }
}

pub(super) fn of(target: Target, codec: Codec) -> &'static [&'static [Constraint]] {
    match (target, codec) {
        (Target::Bluray, Codec::H264) => &[BLURAY],
        (Target::Bluray, Codec::H265) => &[&[NEEDS_H264]],
        (Target::DvbHevcHd, Codec::H265) => &[DVB_HD, DVB],
        (Target::DvbHevcUhd, Codec::H265) => &[DVB_UHD, DVB],
        (Target::DvbHevcHd | Target::DvbHevcUhd, Codec::H264) => &[&[NEEDS_H265]],
        (Target::AppleHls, Codec::H264) => &[APPLE_H264, APPLE],
        (Target::AppleHls, Codec::H265) => &[APPLE_H265, APPLE],
    }
}

pub(super) const NEEDS_H264: Constraint =
    row(TargetProfile, OtherCodec, "codec", "Encode with x264's `--bluray-compat`.");
const NEEDS_H265: Constraint = row(TargetProfile, OtherCodec, "5.14", "Encode with x265.");

pub(super) const BLURAY_BIT_RATE: u64 = 40_000_000;
const BT_709: [u8; 3] = [1, 1, 1];
const FULL_HD: PictureFormat = PictureFormat {
    size: [1920, 1080],
    progressive: &[23_976, 24_000],
    interlaced: &[25_000, 29_970],
    aspects: &[[1, 1]],
    colour: BT_709,
};
const BLURAY_FORMATS: &[PictureFormat] = &[
    FULL_HD,
    PictureFormat { size: [1440, 1080], aspects: &[[4, 3]], ..FULL_HD },
    PictureFormat {
        size: [1280, 720],
        progressive: &[23_976, 24_000, 50_000, 59_940],
        interlaced: &[],
        ..FULL_HD
    },
    PictureFormat {
        size: [720, 576],
        progressive: &[],
        interlaced: &[25_000],
        aspects: &[[12, 11], [16, 11]],
        colour: [5, 5, 5],
    },
    PictureFormat {
        size: [720, 480],
        progressive: &[],
        interlaced: &[29_970],
        aspects: &[[10, 11], [40, 33]],
        colour: [6, 6, 6],
    },
];

#[rustfmt::skip]
const BLURAY: &[Constraint] = &[
    row(TargetProfile, Profiles(&[77, 100]), "profile",
        "Set x264's `--profile high`, with 8-bit 4:2:0 video."),
    row(TargetProfile, Levels(30, 41), "level",
        "Set x264's `--level 4.1`."),
    row(TargetPicture, Sizes(BLURAY_FORMATS), "picture formats",
        "Scale or pad the video to one of these sizes."),
    row(TargetPicture, RatesOfSize(BLURAY_FORMATS), "picture formats",
        "Set x264's `--fps`, with `--fake-interlaced` for progressive video at an interlaced rate."),
    row(TargetPicture, AspectsOfSize(BLURAY_FORMATS), "picture formats",
        "Set x264's `--sar` to one of these."),
    row(TargetPicture, PairedFields, "fields",
        "Encode both fields of each frame."),
    row(TargetPicture, Constant, "constant parameters",
        "Encode all parts with the same settings, and x264's `--stitchable`."),
    row(TargetBuffer, BitRate(BLURAY_BIT_RATE), "bit rate",
        "Set x264's `--vbv-maxrate 40000` or less."),
    row(TargetBuffer, CpbSize(30_000_000), "CPB size",
        "Set x264's `--vbv-bufsize 30000` or less, and `--vbv-maxrate 40000` or less."),
    row(TargetBuffer, OneSchedule, "HRD",
        "Signal one schedule, as x264's `--nal-hrd vbr` does."),
    row(TargetBuffer, NoLowDelay, "HRD",
        "Clear low_delay_hrd_flag, as x264's `--nal-hrd vbr` does."),
    row(TargetBuffer, InitialDelay(1000), "initial delay",
        "Set x264's `--vbv-bufsize` to no more than `--vbv-maxrate`."),
    row(TargetBuffer, MinCompression(4), "MinCR",
        "Set x264's `--bluray-compat`, with `--vbv-maxrate` and `--vbv-bufsize`."),
    row(TargetGop, GroupFrames(15_000_000), "GOP length",
        "Set x264's `--keyint` to the frame rate, or twice that up to `--vbv-maxrate 15000`."),
    row(TargetGop, BFrames(3), "B pictures",
        "Set x264's `--bframes 3` or less."),
    row(TargetGop, References(6), "references",
        "Set x264's `--ref 6` or less."),
    row(TargetGop, Slices(41, 4), "slices",
        "Set x264's `--slices 4`, or `--level 4`."),
    row(TargetSignalling, Vui, "VUI",
        "Write the VUI with its timing, as x264 does."),
    row(TargetSignalling, PicStructIfInterlaced, "picture timing",
        "Set x264's `--pic-struct`."),
    row(TargetSignalling, Delimiters, "delimiters",
        "Set x264's `--aud`, which `--bluray-compat` includes."),
    row(TargetSignalling, SetsOfGroup(32), "parameter sets",
        "Set x264's `--sps-id 0`, and add no parameter sets afterwards."),
    row(TargetSignalling, KeepsPriorPictures, "IDR pictures",
        "Clear the flag, as x264 does."),
    row(Advice, ColourOfSize(BLURAY_FORMATS), "colour",
        "Set x264's `--colorprim`, `--transfer` and `--colormatrix`."),
    row(Advice, LimitedRange, "colour",
        "Set x264's `--range tv`."),
    row(Advice, UniformSlices, "slice types",
        "Give all slices of a picture one type, as x264 does."),
];

#[rustfmt::skip]
const DVB_HD_SIZES: &[[u32; 2]] =
    &[[1920, 1080], [1440, 1080], [1600, 900], [1280, 720], [960, 720], [960, 540]];

#[rustfmt::skip]
const DVB_HD: &[Constraint] = &[
    row(TargetProfile, Profiles(&[1, 2]), "5.14.2",
        "Set x265's `--profile main` or `main10`, with 4:2:0 video."),
    row(TargetProfile, Levels(30, 123), "5.14.2",
        "Set x265's `--level-idc 4.1`."),
    row(TargetProfile, MainTier, "5.14.2",
        "Set x265's `--no-high-tier`."),
    row(TargetPicture, Anamorphic(&[[1440, 1080], [960, 720]]), "5.14.2",
        "Set x265's `--sar` to that number."),
    row(TargetPicture, Colours(&[BT_709, [1, 11, 1]], DVB_HD_SIZES), "5.14.2",
        "Convert to BT.709, and set x265's `--colorprim`, `--transfer` and `--colormatrix`."),
];

#[rustfmt::skip]
const DVB_UHD: &[Constraint] = &[
    row(TargetProfile, Profiles(&[1, 2]), "5.14.3",
        "Set x265's `--profile main10`, with 4:2:0 video."),
    row(TargetProfile, Levels(30, 153), "5.14.3",
        "Set x265's `--level-idc 5.1`."),
    row(TargetProfile, MainTier, "5.14.3",
        "Set x265's `--no-high-tier`."),
    row(TargetPicture, Anamorphic(&[[1440, 1080], [960, 720], [2880, 2160]]), "5.14.3",
        "Set x265's `--sar` to that number."),
    row(TargetPicture, Colours(&[BT_709, [9, 14, 9]], &[]), "5.14.3",
        "Convert to BT.709 or BT.2020, and set x265's `--colorprim`, `--transfer` and `--colormatrix`."),
    row(Advice, Profiles(&[2]), "5.14.3",
        "Set x265's `--profile main10`."),
];

#[rustfmt::skip]
const DVB: &[Constraint] = &[
    row(TargetProfile, BitDepths(&[8, 10]), "5.14.1.9",
        "Set x265's `--output-depth 8` or `10`."),
    row(TargetPicture, FrameRates(&[23_976, 24_000, 25_000, 29_970, 30_000, 50_000, 59_940, 60_000]), "5.14.1.7",
        "Convert the frame rate, and set x265's `--fps`."),
    row(TargetPicture, Interlace(1080, &[25_000, 29_970]), "5.14.1.7",
        "Deinterlace, and set x265's `--no-interlace`."),
    row(TargetGop, TemporalId(4), "5.14.1.9",
        "Use fewer of x265's `--temporal-layers`."),
    row(TargetGop, RandomAccessInterval(5000), "5.14.1.8.1",
        "Set x265's `--keyint` to twice the frame rate."),
    row(TargetSignalling, Vui, "5.14.2 and 5.14.3",
        "Set x265's `--vui-timing-info`."),
    row(TargetSignalling, ColourDescription, "5.14.2 and 5.14.3",
        "Set x265's `--colorprim bt709 --transfer bt709 --colormatrix bt709`, if that is true."),
    row(TargetSignalling, ForbiddenPicStructs(&[1, 2]), "5.14.1.7",
        "Mark paired fields with pic_struct 9 to 12, or deinterlace."),
    row(TargetSignalling, SetsOfRandomAccess, "5.14.1.8.0",
        "Set x265's `--repeat-headers`, and add no parameter sets afterwards."),
    row(TargetSignalling, RecoveryPoints, "5.14.1.6.2",
        "Set x265's `--no-intra-refresh`."),
    row(TargetSignalling, OneLayer, "5.14.1.9",
        "Encode one layer, without range extensions or Dolby Vision."),
    row(TargetCarriage, RandomAccessIndicator, "5.14.1.8.0",
        "Have the multiplexer mark key frames, as FFmpeg and mpegtsmux do."),
    row(TargetCarriage, PriorityIndicator, "5.14.1.8.0",
        "Use a multiplexer that sets the indicator."),
    row(TargetCarriage, ConstantDtsStep, "5.14.1.7",
        "Encode at a constant rate, with FFmpeg's `-fps_mode cfr`."),
    row(Advice, MeanRandomAccessInterval(2000), "5.14.1.8.1",
        "Set x265's `--keyint` to twice the frame rate."),
    row(Advice, RandomAccessDelay(670), "5.14.1.8.1",
        "Use fewer of x265's `--bframes`."),
];

#[rustfmt::skip]
const APPLE_H264: &[Constraint] = &[
    row(TargetProfile, Profiles(&[66, 77, 100]), "1.3b",
        "Set x264's `--profile high`, with 8-bit 4:2:0 video."),
    row(TargetProfile, Levels(9, 52), "1.3b",
        "Set x264's `--level 5.2` or less."),
];

#[rustfmt::skip]
const APPLE_H265: &[Constraint] = &[
    row(TargetProfile, Profiles(&[1, 2]), "1.6b",
        "Set x265's `--profile main` or `main10`, with 4:2:0 video."),
    row(TargetProfile, Levels(30, 153), "1.6b",
        "Set x265's `--level-idc 5.1` or less."),
];

#[rustfmt::skip]
const APPLE: &[Constraint] = &[
    row(TargetPicture, Interlace(0, &[]), "1.14",
        "Deinterlace, as with FFmpeg's `-vf bwdif`."),
    row(TargetPicture, MeasuredFrameRate(60_000), "1.19",
        "Convert the frame rate, as with FFmpeg's `-r 60`."),
    row(Advice, LeastLevel, "1.11",
        "Set x264's `--level` or x265's `--level-idc` to the level that it needs."),
    row(Advice, IdrInterval(2000), "1.13",
        "Set `--keyint` to twice the frame rate, with closed GOPs."),
];
