// SPDX-License-Identifier: MPL-2.0

// Included at the root of the benchmarks and fuzz targets that need the crate's private modules.

#[allow(dead_code, unused_imports, clippy::duplicate_mod)]
#[path = "../../src/engine/mod.rs"]
mod engine;
#[allow(dead_code, unused_imports)]
#[path = "../../src/hrd/mod.rs"]
mod hrd;
#[allow(dead_code, unused_imports)]
#[path = "../../src/bounded_deque.rs"]
mod bounded_deque;
#[allow(dead_code, unused_imports)]
#[path = "../../src/report/mod.rs"]
mod report;
#[allow(dead_code, unused_imports)]
#[path = "../../src/syntax/mod.rs"]
mod syntax;
#[allow(dead_code, unused_imports)]
#[path = "../../src/timestamps/mod.rs"]
mod timestamps;
#[allow(dead_code)]
#[path = "writer/mod.rs"]
mod writer;
#[allow(dead_code, unused_imports)]
#[path = "../../src/transport/mod.rs"]
mod transport;
#[allow(dead_code, unused_imports, clippy::duplicate_mod)]
#[path = "../../src/rewrite/mod.rs"]
mod rewrite;
