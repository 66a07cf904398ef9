// SPDX-License-Identifier: MPL-2.0

//! Why a picture has its PTS and its DTS.

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum PtsReason {
    #[error("upstream's, which is valid")]
    Upstream,
    #[error("upstream's, offset since upstream stepped back")]
    UpstreamOffset,
    #[error("one of upstream's, reassigned in POC order")]
    Reassigned,
    #[error("the SEI's DPB output time, which upstream's agrees with")]
    SnappedToSei,
    #[error("the SEI's DPB output time")]
    Sei,
    #[error("from the POC and the frame rate, as no valid time came")]
    Poc,
    #[error("raised to its DTS, as an earlier DTS had been sent")]
    RaisedToDts,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum DtsReason {
    #[error("upstream's, which is valid")]
    Upstream,
    #[error("the SEI's CPB removal time")]
    Sei,
    #[error("from the PTS and the reorder depth")]
    ReorderDepth,
    #[error("a step after the last DTS")]
    Interpolated,
    #[error("lowered, to stay below a PTS")]
    Lowered,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Reasons {
    pub pts: PtsReason,
    pub dts: DtsReason,
}
