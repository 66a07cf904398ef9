// SPDX-License-Identifier: MPL-2.0

//! Every rule that a stream can break. The table in docs/rules.md is tested against this one.

use super::delivery;
use super::rule::{Culprit, Cure, Definition, Layer};

pub(super) const VIDEO: Definition = Definition {
    name: "",
    layer: Layer::Video,
    clauses: ["", ""],
    indicator: None,
    culprit: Culprit::Encoder,
    cure: Cure::Rewrite,
    is_intermittent: false,
    meaning: "",
    cause: "",
    remedy: "",
};
const DELIVERY: Definition = Definition { layer: Layer::Delivery, ..VIDEO };
const CONTAINER: Definition =
    Definition { layer: Layer::Container, culprit: Culprit::Multiplexer, ..VIDEO };
const MULTIPLEX: Definition = Definition { layer: Layer::Multiplex, cure: Cure::None, ..CONTAINER };
const AUDIO: Definition = Definition {
    layer: Layer::Audio,
    clauses: ["2.4.2.6", "2.4.2.6"],
    indicator: Some("3.3"),
    is_intermittent: true,
    remedy: "Pass the multiplex through `hrdtssched`.",
    ..MULTIPLEX
};
const ARRIVAL: Definition =
    Definition { layer: Layer::Arrival, culprit: Culprit::Network, ..MULTIPLEX };

macro_rules! rules {
    ($($rule:ident { $($fields:tt)* })*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub(crate) enum Rule {
            $($rule,)*
        }

        impl Rule {

            pub const ALL: &[Self] = &[$(Self::$rule,)*];

            pub fn definition(self) -> &'static Definition {
                match self {
                    $(Self::$rule => &Definition { $($fields)* },)*
                }
            }
        }
    };
}

rules! {
    CpbUnderflow {
        name: "CPB underflow", clauses: ["C.3", "C.4"], cure: Cure::Buffer,
        meaning: "A unit's last bit arrives after its removal time, and the stream is not low-delay",
        cause: "The encoder spent more bits than the declared rate and buffer can deliver.",
        remedy: "Raise the bit rate or the CPB size, or let rate control use a higher quantiser.",
        ..VIDEO
    }
    CpbOverflow {
        name: "CPB overflow", clauses: ["C.3", "C.4"], cure: Cure::Buffer,
        meaning: "The CPB holds more bits than its size",
        cause: "CBR filler is missing or was stripped, or the initial delay is too long for the buffer.",
        remedy: "Keep filler data, or signal VBR.",
        ..VIDEO
    }
    DpbOverflow {
        name: "DPB overflow", clauses: ["C.3", "C.4"], cure: Cure::DpbSize, is_intermittent: true,
        meaning: "References and pictures waiting for output exceed the DPB size",
        cause: "The output delays hold pictures longer than the declared DPB allows for.",
        remedy: "Declare a larger DPB, or use fewer references or less reordering.",
        ..VIDEO
    }
    Outage {
        name: "outage",
        meaning: "A live source, or a flow of a capture, brings nothing for a second or more",
        cause: "The sender has stopped, or the network has lost the feed.",
        remedy: "Check that the sender runs, and that its packets reach this machine.",
        ..ARRIVAL
    }
    MeasuredUnderflow {
        name: "measured underflow",
        meaning: "With `measure-arrival`: a unit really arrived after it was due",
        cause: "The network or the sender stalled.",
        remedy: "Mend the path, or add latency.",
        ..ARRIVAL
    }
    MeasuredOverflow {
        name: "measured overflow", is_intermittent: true,
        meaning: "With `measure-arrival`: more arrived than the CPB and the latency hold",
        cause: "The sender runs ahead or sends in long bursts.",
        remedy: "Pace the sender, or add latency.",
        ..ARRIVAL
    }
    MuxOverflow {
        name: "MUX overflow", is_intermittent: true,
        meaning: "With `mux-size`: the multiplex buffer holds more than its size",
        cause: "Pictures are sent in bursts above the stream's bit rate.",
        remedy: "Spread each picture's packets over time.",
        ..ARRIVAL
    }
    TbOverflow {
        name: "TB overflow", clauses: ["2.14.3.1", "2.17.2"], indicator: Some("3.3"), is_intermittent: true,
        meaning: "The transport buffer holds more than 512 bytes",
        cause: "The video's packets come in bursts, faster than a receiver passes them on.",
        remedy: "Pass the multiplex through `hrdtssched`, keep its rate (FFmpeg's `-muxrate`, mpegtsmux's `bitrate`) at or below the rate at which TB drains, or signal a higher bit rate or level.",
        ..MULTIPLEX
    }
    MbOverflow {
        name: "MB overflow", clauses: ["2.14.3.1", "2.17.2"], indicator: Some("3.3"), is_intermittent: true,
        meaning: "The multiplexing buffer holds more than its size",
        cause: "The video is sent too early for EB, or in bursts above its level's rate.",
        remedy: "Shorten FFmpeg's `-muxdelay`, or set `-muxrate` or mpegtsmux's `bitrate` to no more than the level's rate.",
        ..MULTIPLEX
    }
    EbUnderflow {
        name: "EB underflow", clauses: ["2.14.3.1", "2.17.2"], indicator: Some("3.3"),
        meaning: "A picture is not whole in the elementary stream buffer at its DTS, and the stream is not low-delay",
        cause: "The multiplex is slower than the video, or its PCR is too near the DTS.",
        remedy: "Raise FFmpeg's `-muxrate` and `-muxdelay`, or mpegtsmux's `bitrate`. If it is the encoder's fault, lower the video's rate.",
        ..MULTIPLEX
    }
    EbOverflow {
        name: "EB overflow", clauses: ["2.14.3.1", "2.17.2"], indicator: Some("3.3"), culprit: Culprit::Encoder, is_intermittent: true,
        meaning: "Under HRD management, the elementary stream buffer holds more than its size",
        cause: "The initial delays are too long for the buffer.",
        remedy: "Mend the video's HRD signalling, or leave the timing and HRD descriptor out.",
        ..MULTIPLEX
    }
    InitialDelayMismatch {
        name: "initial-delay-mismatch", clauses: ["C.3", "C.4"], cure: Cure::Buffer,
        meaning: "A buffering period's initial delay is longer than earlier arrival leaves, or for CBR shorter",
        cause: "The encoder writes a constant delay or miscounts, or bytes were added or removed afterwards.",
        remedy: "Have the encoder derive the delay from its buffer state, and do not edit the stream later.",
        ..VIDEO
    }
    InitialDelayRange {
        name: "initial-delay-range", clauses: ["D.2.2", "D.3.2"], cure: Cure::Buffer,
        meaning: "An initial delay is 0, or longer than CpbSize / BitRate",
        cause: "The delay was computed for another rate or size.",
        remedy: "Lower the initial buffer fullness.",
        ..VIDEO
    }
    InitialDelaySum {
        name: "initial-delay-sum", clauses: ["D.2.2", "D.3.2"], cure: Cure::Buffer,
        meaning: "Initial delay plus offset changes within a coded video sequence",
        cause: "The offset is not adjusted with the delay.",
        remedy: "Write the offset as a constant less the delay.",
        ..VIDEO
    }
    RemovalOrder {
        name: "removal-delay", clauses: ["A.3.1", "A.4.2"], is_intermittent: true,
        meaning: "A picture's removal delay is the last one's again, or a little less, and no buffering period or loss explains it",
        cause: "The delay has reached its field's largest value, or the encoder miscounts repeated or irregular frames.",
        remedy: "Shorten the key frame interval, or encode at a constant frame rate without frame doubling.",
        ..VIDEO
    }
    OutputOrder {
        name: "output-order", clauses: ["D.2.3", "D.3.3"], cure: Cure::ReorderDepth, is_intermittent: true,
        meaning: "Output times contradict picture order",
        cause: "An output delay is wrong, often on the first picture of a group.",
        remedy: "Derive output delays from display order.",
        ..VIDEO
    }
    FixedRate {
        name: "fixed-frame-rate", clauses: ["E.2.1", "E.3.2"], cure: Cure::VariableRate, is_intermittent: true,
        meaning: "A stream that declares a fixed rate is not output at it",
        cause: "Frames are skipped, or the delays ignore pic_struct.",
        remedy: "Clear the fixed-rate flag, or count repeated fields and frames in the delays.",
        ..VIDEO
    }
    MissingReference {
        name: "missing-reference", clauses: ["C.3", "C.4"], cure: Cure::None, is_intermittent: true,
        meaning: "A picture predicts from one that is not in the DPB, and no loss explains it",
        cause: "The marking is wrong, or reference pictures were removed without retiming.",
        remedy: "Keep a picture marked until its last use, and drop only non-reference pictures.",
        ..VIDEO
    }
    ReorderDepth {
        name: "reorder-depth", clauses: ["E.2.1", "7.4.3.2"], cure: Cure::ReorderDepth, is_intermittent: true,
        meaning: "More frames are decoded before a picture and output after it than the stream declares",
        cause: "The header was written for other B-picture settings.",
        remedy: "Declare the true depth, or players show pictures out of order.",
        ..VIDEO
    }
    Latency {
        name: "picture-latency", clauses: ["", "7.4.3.2"], cure: Cure::NoLimits, is_intermittent: true,
        meaning: "A picture waits for more later ones than SpsMaxLatencyPictures",
        cause: "The limit was written for a shorter run of B pictures.",
        remedy: "Raise the limit, or leave it unset.",
        ..VIDEO
    }
    OutputDelay {
        name: "output-delay", clauses: ["D.2.3", "D.3.3"], is_intermittent: true,
        meaning: "An output delay is not 0, though the stream declares no DPB",
        cause: "An intra-only encoder writes the delays of a reordering one.",
        remedy: "Write 0, or declare a DPB.",
        ..VIDEO
    }
    PicStruct {
        name: "pic-struct", clauses: ["D.2.3", "D.3.3"], is_intermittent: true,
        meaning: "`pic_struct` is reserved, does not fit a frame or a field, gives another field order than the POC, or repeats a frame without a fixed rate",
        cause: "It was set by hand, apart from how the pictures are coded.",
        remedy: "Give field values to fields only, and signal a fixed rate for doubling.",
        ..VIDEO
    }
    FieldParity {
        name: "field-parity", clauses: ["D.2.3", ""], cure: Cure::VariableRate, is_intermittent: true,
        meaning: "At a fixed frame rate, two top or two bottom fields are shown in a row",
        cause: "The field order changes in mid-stream, or the pulldown pattern is broken.",
        remedy: "Give the encoder one field order, and frames that are marked with the same.",
        ..VIDEO
    }
    OrderRange {
        name: "order-count-range", clauses: ["", "C.4"], cure: Cure::None, is_intermittent: true,
        meaning: "A picture, its anchor, its short-term references and the pictures that wait span half the range of the order count",
        cause: "The order count has too few bits.",
        remedy: "Widen it, or keep old references as long-term ones.",
        ..VIDEO
    }
    PictureBytes {
        name: "picture-bytes", clauses: ["E.2.1", "E.3.1"], cure: Cure::NoLimits, is_intermittent: true,
        meaning: "A picture's slices exceed a signalled `max_bytes_per_pic_denom`",
        cause: "The encoder signals a limit that it does not enforce.",
        remedy: "Write 0, for no limit.",
        ..VIDEO
    }
    ScheduleOrder {
        name: "schedule-order", clauses: ["E.2.2", "E.3.3"],
        meaning: "From one schedule to the next, the rate does not rise or the size does",
        cause: "The schedules are listed in another order.",
        remedy: "List them by rising rate.",
        ..VIDEO
    }
    LowDelay {
        name: "low-delay", clauses: ["E.2.1", "E.3.2"],
        meaning: "Low delay is declared with a fixed frame rate, or with several schedules",
        cause: "Both flags are set from separate options.",
        remedy: "Clear one of them.",
        ..VIDEO
    }
    FieldLengths {
        name: "delay-lengths", clauses: ["E.2.2", ""],
        meaning: "The NAL and VCL parameters give different lengths to the SEI's fields",
        cause: "The two sets are written apart.",
        remedy: "Use the same four lengths in both.",
        ..VIDEO
    }
    PeriodSps {
        name: "buffering-period-sps", clauses: ["D.2.2", "D.3.2"],
        meaning: "A buffering period names another SPS than its picture uses",
        cause: "The SPS was renumbered after encoding.",
        remedy: "Renumber the SEI too.",
        ..VIDEO
    }
    DpbParameters {
        name: "dpb-parameters", clauses: ["E.2.1", "7.4.3.2"],
        meaning: "The declared DPB size is less than the declared references or reorder depth",
        cause: "The VUI was edited to lower the delay.",
        remedy: "Declare a DPB that holds the references.",
        ..VIDEO
    }
    VpsTiming {
        name: "vps-timing", clauses: ["", "E.3.1"],
        meaning: "The VPS and the SPS give different clock ticks",
        cause: "The frame rate was changed in only one of them.",
        remedy: "Write the same tick in both.",
        ..VIDEO
    }
    TruncatedSps {
        name: "truncated-sps", clauses: ["7.3.2.1", "7.3.2.2"],
        meaning: "An SPS ends inside its VUI. It is read without the part that is cut",
        cause: "The encoder or a muxer cut the SPS to a fixed length.",
        remedy: "Write the whole VUI, or none.",
        ..VIDEO
    }
    LevelUnknown {
        name: "level-unknown", clauses: ["A.3", "A.4.1"], cure: Cure::Level,
        meaning: "The level number, or its tier, does not exist",
        cause: "The level was set by hand.",
        remedy: "Declare the level needed.",
        ..VIDEO
    }
    LevelPictureSize {
        name: "level-picture-size", clauses: ["A.3", "A.4.1"], cure: Cure::LevelOnly,
        meaning: "The picture, or one of its sides, is too large",
        cause: "The level was set by hand.",
        remedy: "Raise the level.",
        ..VIDEO
    }
    LevelTool {
        name: "level-tool", clauses: ["A.3.3", "A.4.1"], cure: Cure::LevelOnly,
        meaning: "Interlace outside levels 2.1 to 4.1, no 8x8 direct inference from level 3, or 16x16 coding tree blocks from level 5",
        cause: "The level was set by hand.",
        remedy: "Declare the level needed, or do without the tool.",
        ..VIDEO
    }
    LevelBitRate {
        name: "level-bit-rate", clauses: ["A.3", "A.4.2"], cure: Cure::Level,
        meaning: "No schedule's bit rate is within the level and tier",
        cause: "The level was set by hand.",
        remedy: "Raise the level or tier, or lower the rate.",
        ..VIDEO
    }
    LevelCpbSize {
        name: "level-cpb-size", clauses: ["A.3", "A.4.1"], cure: Cure::Level,
        meaning: "No schedule's CPB size is within the level and tier",
        cause: "The level was set by hand.",
        remedy: "Raise the level or tier, or shrink the buffer.",
        ..VIDEO
    }
    LevelDpbSize {
        name: "level-dpb-size", clauses: ["A.3", "A.4.2"], cure: Cure::LevelOnly,
        meaning: "The DPB is larger than the level allows at this picture size",
        cause: "There are too many references for the level.",
        remedy: "Use fewer references, or raise the level.",
        ..VIDEO
    }
    LevelRemovalInterval {
        name: "level-removal-interval", clauses: ["A.3", "A.4.2"], cure: Cure::Level, is_intermittent: true,
        meaning: "Pictures are removed faster than the level decodes them",
        cause: "The frame rate is too high for the level at this picture size.",
        remedy: "Raise the level.",
        ..VIDEO
    }
    LevelOutputInterval {
        name: "level-output-interval", clauses: ["A.3", "A.4.2"], cure: Cure::Level, is_intermittent: true,
        meaning: "Pictures are output faster than the level allows",
        cause: "The frame rate is too high for the level at this picture size.",
        remedy: "Raise the level.",
        ..VIDEO
    }
    LevelCompression {
        name: "level-min-compression", clauses: ["A.3", "A.4.2"], cure: Cure::Level, is_intermittent: true,
        meaning: "An access unit is larger than MinCR allows in its time",
        cause: "An intra picture has a very low quantiser.",
        remedy: "Cap the picture size, or raise the level.",
        ..VIDEO
    }
    LevelSlices {
        name: "level-slices", clauses: ["A.3.3", "A.4.2"], cure: Cure::Level, is_intermittent: true,
        meaning: "A picture has more slices than the level decodes in its time",
        cause: "The slices are cut to a small size.",
        remedy: "Use fewer slices, or another level.",
        ..VIDEO
    }
    LevelSliceSize {
        name: "level-slice-size", clauses: ["A.3.3", ""], cure: Cure::LevelOnly, is_intermittent: true,
        meaning: "In High 10 and above, a slice of a picture larger than 1620 macroblocks has over a quarter of the level's frame size",
        cause: "The encoder writes one slice a picture.",
        remedy: "Use four slices or more.",
        ..VIDEO
    }
    LevelTiles {
        name: "level-tiles", clauses: ["", "A.4.2"], cure: Cure::Level, is_intermittent: true,
        meaning: "There are too many tile columns or rows, or too many tiles for the picture rate",
        cause: "The tiles were chosen for a higher level.",
        remedy: "Use fewer tiles, or raise the level.",
        ..VIDEO
    }
    LevelReferences {
        name: "level-references", clauses: ["", "A.4.1"], cure: Cure::None, is_intermittent: true,
        meaning: "A picture may predict from more than eight others",
        cause: "There are too many references for any level.",
        remedy: "Use fewer references.",
        ..VIDEO
    }
    UnitAlignment {
        name: "du-alignment", clauses: ["", "C.4"], is_intermittent: true,
        meaning: "With `sub-picture` and low delay: a decoding unit is late though its access unit is not",
        cause: "An early unit is due before its bits can arrive.",
        remedy: "Move the units' removal times nearer to the access unit's.",
        ..VIDEO
    }
    LastUnitRemoval {
        name: "du-last-removal", clauses: ["", "D.3.22"], is_intermittent: true,
        meaning: "With `sub-picture`: the last decoding unit does not leave with its access unit",
        cause: "The increments are counted forwards.",
        remedy: "Count them back from the last unit, whose own is 0.",
        ..VIDEO
    }
    UnitOutputDelay {
        name: "du-output-delay", clauses: ["", "D.3.3"], is_intermittent: true,
        meaning: "With `sub-picture`: pictures are spaced differently by decoding unit than by access unit",
        cause: "The two output delays are computed apart.",
        remedy: "Derive one from the other with a constant shift.",
        ..VIDEO
    }
    ClockTick {
        name: "clock-tick", clauses: ["E.2.1", "E.3.1"],
        meaning: "The tick or time scale is 0, or a fixed frame rate is over 1000 a second or under one an hour",
        cause: "The container's time base was written as the frame rate.",
        remedy: "Write the real rate; until then, set the frame rate by hand.",
        ..VIDEO
    }
    MissingPeriod {
        name: "missing-buffering-period", clauses: ["D.2.2", "D.3.2"],
        meaning: "A random access picture of a timed stream has no buffering period",
        cause: "SEI was stripped, or is written only once.",
        remedy: "Repeat the SEI at every key frame.",
        ..VIDEO
    }
    MissingTiming {
        name: "missing-picture-timing", clauses: ["D.2.3", "D.3.3"], is_intermittent: true,
        meaning: "A picture of a timed stream has no readable picture timing",
        cause: "SEI was stripped or damaged.",
        remedy: "Write it for every picture.",
        ..VIDEO
    }
    TimestampMismatch {
        name: "timestamp-mismatch", clauses: ["C.2.2", "C.3.3"], cure: Cure::FinerTick, is_intermittent: true,
        meaning: "Outside a live pipeline, a valid upstream PTS is further from the SEI's than `tolerance`",
        cause: "The stream was retimed when it was multiplexed.",
        remedy: "Multiplex at the coded frame rate, or encode again at the new one.",
        ..CONTAINER
    }
    MaxInitialDelay {
        name: "max-initial-delay",
        meaning: "An initial delay is over the property of this name",
        cause: "The buffer starts too full.",
        remedy: "Lower the initial buffer fullness.",
        ..DELIVERY
    }
    MaxBufferDuration {
        name: "max-buffer-duration",
        meaning: "CpbSize / BitRate is over the property of this name",
        cause: "The buffer is too large for the rate.",
        remedy: "Shrink the buffer.",
        ..DELIVERY
    }
    MaxPeriodGap {
        name: "max-period-gap", cure: Cure::None,
        meaning: "Buffering periods are further apart than the property of this name",
        cause: "Key frames are too rare.",
        remedy: "Shorten the key frame interval.",
        ..DELIVERY
    }
    PcrInterval {
        name: "pcr-interval", clauses: ["2.7.2", "2.7.2"], indicator: Some("2.3a"), is_intermittent: true,
        meaning: "Two PCRs are more than 100 ms apart",
        cause: "The multiplexer writes a PCR only with each picture, or at a long period.",
        remedy: "Set FFmpeg's `-pcr_period 20` with a `-muxrate`, or mpegtsmux's `pcr-interval=1800` with a `bitrate`.",
        ..MULTIPLEX
    }
    PcrDiscontinuity {
        name: "pcr-discontinuity", clauses: ["2.4.3.5", "2.4.3.5"], indicator: Some("2.3b"), is_intermittent: true,
        meaning: "The PCR steps back, or further ahead than the bytes can have taken, without the indicator",
        cause: "Streams were joined or looped as they are.",
        remedy: "Multiplex again, or mark each start with FFmpeg's `-mpegts_flags initial_discontinuity`.",
        ..MULTIPLEX
    }
    PcrAccuracy {
        name: "pcr-accuracy", clauses: ["2.4.2.2", "2.4.2.2"], indicator: Some("2.4"), is_intermittent: true,
        meaning: "At a constant rate, a PCR is more than 500 ns from the time of its byte",
        cause: "Packets were moved without restamping, or the PCR is rounded to 90 kHz.",
        remedy: "Multiplex again with FFmpeg's `-muxrate`.",
        ..MULTIPLEX
    }
    PtsInterval {
        name: "pts-interval", clauses: ["2.7.4", "2.7.4"], indicator: Some("2.5"), is_intermittent: true,
        meaning: "Two coded PTS are more than 700 ms apart, though the pictures are not that slow",
        cause: "Only some pictures get a PTS, or the video pauses.",
        remedy: "Give each picture a PES packet with a PTS, as FFmpeg and mpegtsmux do.",
        ..MULTIPLEX
    }
    DataDelay {
        name: "data-delay", clauses: ["2.14.3.1", "2.17.2"], indicator: Some("3.10"), is_intermittent: true,
        meaning: "Data comes more than 10 s before its picture is decoded, or 60 s for a still picture",
        cause: "The PCR is far behind the timestamps.",
        remedy: "Shorten FFmpeg's `-muxdelay` and `-muxpreload`.",
        ..MULTIPLEX
    }
    TbNotEmptied {
        name: "tb-not-emptied", clauses: ["2.14.3.1", "2.17.2"], indicator: Some("3.9"), is_intermittent: true,
        meaning: "The transport buffer is not empty once in a second",
        cause: "The video's packets come as fast as it drains, or faster.",
        remedy: "Lower FFmpeg's `-muxrate` or mpegtsmux's `bitrate`, or signal a higher bit rate or level.",
        ..MULTIPLEX
    }
    MissingDelimiter {
        name: "missing-delimiter", clauses: ["2.14.1", "2.17.1"], is_intermittent: true,
        meaning: "An access unit in a transport stream has no delimiter",
        cause: "The multiplexer passes the video on as it is.",
        remedy: "Have the encoder write delimiters (`aud=1`), or multiplex with FFmpeg, which adds them.",
        ..MULTIPLEX
    }
    Continuity {
        name: "continuity", clauses: ["2.4.3.3", "2.4.3.3"], indicator: Some("1.4"), culprit: Culprit::Network, is_intermittent: true,
        meaning: "Packets of the video are missing, or one comes three times",
        cause: "The network has dropped packets, or files were joined.",
        remedy: "Mend the path or enlarge the receive buffer; a multiplexer setting does not help.",
        ..MULTIPLEX
    }
    AudioTbOverflow {
        name: "audio TB overflow",
        meaning: "The transport buffer of an audio PID holds more than 512 bytes",
        cause: "The multiplexer sends the packets of a PES packet in one burst.",
        ..AUDIO
    }
    BOverflow {
        name: "B overflow",
        meaning: "The main buffer of an audio PID holds more than its size",
        cause: "The multiplexer sends the audio as early as the video, whose buffer is far larger.",
        ..AUDIO
    }
    BUnderflow {
        name: "B underflow",
        meaning: "An audio frame is not whole in the main buffer at its decoding time",
        cause: "The multiplex is too slow, or the audio waits behind the video.",
        ..AUDIO
    }
    AudioDelay {
        name: "audio-data-delay", indicator: Some("3.10"),
        meaning: "Audio comes more than 1 s before it is decoded, or 10 s in LATM",
        cause: "The PCR is far behind the timestamps.",
        ..AUDIO
    }
    AudioTbNotEmptied {
        name: "audio-tb-not-emptied", indicator: Some("3.9"),
        meaning: "The transport buffer of an audio PID is not empty once in a second",
        cause: "The audio's packets come as fast as it drains, or faster.",
        ..AUDIO
    }
    TargetProfile { ..delivery::TARGET_PROFILE }
    TargetPicture { ..delivery::TARGET_PICTURE }
    TargetBuffer { ..delivery::TARGET_BUFFER }
    TargetGop { ..delivery::TARGET_GOP }
    TargetSignalling { ..delivery::TARGET_SIGNALLING }
    TargetCarriage { ..delivery::TARGET_CARRIAGE }
    Advice { ..delivery::ADVICE }
    Bandwidth { ..delivery::BANDWIDTH }
    AverageBandwidth { ..delivery::AVERAGE_BANDWIDTH }
    MaxSegmentDuration { ..delivery::MAX_SEGMENT_DURATION }
    SegmentDuration { ..delivery::SEGMENT_DURATION }
    Codecs { ..delivery::CODECS }
    Resolution { ..delivery::RESOLUTION }
    FrameRate { ..delivery::FRAME_RATE }
    IndependentSegments { ..delivery::INDEPENDENT_SEGMENTS }
    Alignment { ..delivery::ALIGNMENT }
    Discontinuity { ..delivery::DISCONTINUITY }
    Availability { ..delivery::AVAILABILITY }
}
