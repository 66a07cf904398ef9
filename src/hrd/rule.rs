// SPDX-License-Identifier: MPL-2.0

//! The rules that a stream can break, other than by overflow and underflow.

use crate::syntax::Codec;

macro_rules! rules {
    ($($rule:ident $name:literal $h264:literal $h265:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Rule {
            $($rule,)*
        }

        impl Rule {
            /// Stable: programs match on it.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$rule => $name,)*
                }
            }

            fn clauses(self) -> [&'static str; 2] {
                match self {
                    $(Self::$rule => [$h264, $h265],)*
                }
            }
        }
    };
}

rules! {
    InitialDelayMismatch "initial-delay-mismatch" "C.3" "C.4",
    InitialDelayRange "initial-delay-range" "D.2.2" "D.3.2",
    InitialDelaySum "initial-delay-sum" "D.2.2" "D.3.2",
    RemovalOrder "removal-delay" "A.3.1" "A.4.2",
    OutputOrder "output-order" "D.2.3" "D.3.3",
    FixedRate "fixed-frame-rate" "E.2.1" "E.3.2",
    MissingReference "missing-reference" "C.3" "C.4",
    ReorderDepth "reorder-depth" "E.2.1" "7.4.3.2",
    Latency "picture-latency" "" "7.4.3.2",
    OutputDelay "output-delay" "D.2.3" "D.3.3",
    PicStruct "pic-struct" "D.2.3" "D.3.3",
    FieldParity "field-parity" "D.2.3" "",
    OrderRange "order-count-range" "" "C.4",
    PictureBytes "picture-bytes" "E.2.1" "E.3.1",
    ScheduleOrder "schedule-order" "E.2.2" "E.3.3",
    LowDelay "low-delay" "E.2.1" "E.3.2",
    FieldLengths "delay-lengths" "E.2.2" "",
    PeriodSps "buffering-period-sps" "D.2.2" "D.3.2",
    LevelUnknown "level-unknown" "A.3" "A.4.1",
    LevelPictureSize "level-picture-size" "A.3" "A.4.1",
    LevelTool "level-tool" "A.3.3" "A.4.1",
    LevelBitRate "level-bit-rate" "A.3" "A.4.2",
    LevelCpbSize "level-cpb-size" "A.3" "A.4.1",
    LevelDpbSize "level-dpb-size" "A.3" "A.4.2",
    LevelRemovalInterval "level-removal-interval" "A.3" "A.4.2",
    LevelOutputInterval "level-output-interval" "A.3" "A.4.2",
    LevelCompression "level-min-compression" "A.3" "A.4.2",
    LevelSlices "level-slices" "A.3.3" "A.4.2",
    LevelSliceSize "level-slice-size" "A.3.3" "",
    LevelTiles "level-tiles" "" "A.4.2",
    LevelReferences "level-references" "" "A.4.1",
    UnitAlignment "du-alignment" "" "C.4",
    LastUnitRemoval "du-last-removal" "" "D.3.22",
    UnitOutputDelay "du-output-delay" "" "D.3.3",
    ClockTick "clock-tick" "E.2.1" "E.3.1",
    MissingPeriod "missing-buffering-period" "D.2.2" "D.3.2",
    MissingTiming "missing-picture-timing" "D.2.3" "D.3.3",

    TimestampMismatch "timestamp-mismatch" "C.2.2" "C.3.3",
    MaxInitialDelay "max-initial-delay" "" "",
    MaxBufferDuration "max-buffer-duration" "" "",
    MaxPeriodGap "max-period-gap" "" "",
    PcrInterval "pcr-interval" "H.222.0 2.7.2" "H.222.0 2.7.2",
    PcrDiscontinuity "pcr-discontinuity" "H.222.0 2.4.3.5" "H.222.0 2.4.3.5",
    PcrAccuracy "pcr-accuracy" "H.222.0 2.4.2.2" "H.222.0 2.4.2.2",
    PtsInterval "pts-interval" "H.222.0 2.7.4" "H.222.0 2.7.4",
    DataDelay "data-delay" "H.222.0 2.14.3.1" "H.222.0 2.17.2",
    TbNotEmptied "tb-not-emptied" "H.222.0 2.14.3.1" "H.222.0 2.17.2",
    MissingDelimiter "missing-delimiter" "H.222.0 2.14.1" "H.222.0 2.17.1",
    Continuity "continuity" "H.222.0 2.4.3.3" "H.222.0 2.4.3.3",
}

impl Rule {
    pub fn clause(self, codec: Codec) -> String {
        match self.clauses()[codec as usize] {
            "" => "delivery limit".to_owned(),
            clause if clause.starts_with("H.") => clause.to_owned(),
            clause => format!("{} {clause}", codec.name()),
        }
    }

    /// Whether one cause breaks the rule at scattered pictures, so that a single good picture
    /// does not show that it is over.
    pub(super) fn is_intermittent(self) -> bool {
        matches!(
            self,
            Self::RemovalOrder
                | Self::OutputOrder
                | Self::FixedRate
                | Self::ReorderDepth
                | Self::Latency
                | Self::OutputDelay
                | Self::PicStruct
                | Self::FieldParity
                | Self::OrderRange
                | Self::PictureBytes
                | Self::LevelSlices
                | Self::LevelSliceSize
                | Self::LevelTiles
                | Self::LevelReferences
                | Self::MissingReference
                | Self::LevelRemovalInterval
                | Self::LevelOutputInterval
                | Self::LevelCompression
                | Self::UnitAlignment
                | Self::LastUnitRemoval
                | Self::UnitOutputDelay
                | Self::MissingTiming
                | Self::TimestampMismatch
                | Self::PcrInterval
                | Self::PcrDiscontinuity
                | Self::PcrAccuracy
                | Self::PtsInterval
                | Self::DataDelay
                | Self::TbNotEmptied
                | Self::MissingDelimiter
                | Self::Continuity
        )
    }
}
