// SPDX-License-Identifier: MPL-2.0

// Included at the root of each target: the private modules, and the checks that all targets share.

#[allow(dead_code, unused_imports)]
#[path = "../../src/engine/mod.rs"]
mod engine;
#[allow(dead_code, unused_imports)]
#[path = "../../src/hrd/mod.rs"]
mod hrd;
#[allow(dead_code, unused_imports)]
#[path = "../../src/syntax/mod.rs"]
mod syntax;
#[allow(dead_code, unused_imports)]
#[path = "../../src/timeline/mod.rs"]
mod timeline;
#[allow(dead_code)]
#[path = "../support/writer/mod.rs"]
mod writer;

#[allow(dead_code)]
#[path = "drive.rs"]
mod drive;
