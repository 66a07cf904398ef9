// SPDX-License-Identifier: MPL-2.0

//! Finds the codec of a byte stream that comes without caps, as from `filesrc`.

use std::sync::Mutex;

use smallvec::{SmallVec, smallvec};

use super::outlet::Item;
use super::{caps, lock};
use crate::syntax::{Codec, detect_codec};
use crate::transport::has_packets;

/// How much is looked at first, and at most.
const FIRST_BYTES: usize = 8 << 10;
const MOST_BYTES: usize = 64 << 20;

type Items = SmallVec<[Item; 1]>;

#[derive(Default)]
struct Search {
    has_caps: bool,
    /// From a segment of bytes on, which has to follow the caps.
    held: Vec<Item>,
    head: Vec<u8>,
    looked_at: usize,
}

#[derive(Default)]
pub(super) struct TypeFind(Mutex<Search>);

impl Search {
    /// Nothing while more bytes may tell.
    fn look(&mut self, is_last: bool) -> Result<Option<Codec>, &'static str> {
        if !is_last && self.head.len() < FIRST_BYTES.max(2 * self.looked_at) {
            return Ok(None);
        }
        self.looked_at = self.head.len();
        match detect_codec(&self.head) {
            _ if has_packets(&self.head) => {
                Err("This is a transport stream, which needs tsdemux first")
            }
            None if is_last || self.looked_at >= MOST_BYTES => Err(
                "This is not an H.264 or H.265 byte stream; a container needs its demuxer first",
            ),
            codec => Ok(codec),
        }
    }

    fn release(&mut self, first: Option<gst::Event>) -> Items {
        let held =
            std::mem::replace(self, Self { has_caps: first.is_some(), ..Self::default() }).held;
        first.map(Item::Event).into_iter().chain(held).collect()
    }
}

impl TypeFind {
    pub fn reset(&self) {
        *lock(&self.0) = Search::default();
    }

    /// Returns what is to go on now, and fails if no type can be found.
    pub fn take(&self, item: Item) -> (Items, Result<(), &'static str>) {
        let mut search = lock(&self.0);
        let (is_searching, is_last) = (!search.held.is_empty(), item.is_eos());
        match &item {
            _ if search.has_caps => return (smallvec![item], Ok(())),
            Item::Buffer(buffer) if is_searching => {
                search.head.extend(buffer.map_readable().as_deref().unwrap_or_default())
            }
            Item::Buffer(_) => return (smallvec![item], Ok(())),
            Item::Event(event) => match event.view() {
                gst::EventView::Caps(_) => return (search.release(Some(event.clone())), Ok(())),
                gst::EventView::FlushStop(_) => {
                    *search = Search::default();
                    return (smallvec![item], Ok(()));
                }
                gst::EventView::Segment(segment)
                    if segment.segment().format() == gst::Format::Bytes => {}
                _ if is_searching => {}
                _ => return (smallvec![item], Ok(())),
            },
        }
        search.held.push(item);
        match search.look(is_last) {
            Ok(None) => (Items::new(), Ok(())),
            Ok(Some(codec)) => {
                (search.release(Some(gst::event::Caps::new(&caps::byte_stream(codec)))), Ok(()))
            }
            Err(reason) => (search.release(None), Err(reason)),
        }
    }
}
