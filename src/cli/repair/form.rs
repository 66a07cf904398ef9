// SPDX-License-Identifier: MPL-2.0

//! The form that the output's name asks for.

use std::path::Path;

use crate::cli::failure::Failure;
use crate::cli::output::{quoted, repaired_name};
use crate::cli::record::Record;
use crate::cli::source::{CONTAINER_EXTENSIONS, Movie, has_extension};

pub fn names_container(output: &Path) -> bool {
    has_extension(output, &CONTAINER_EXTENSIONS)
        || Movie::ALL.iter().any(|movie| has_extension(output, movie.extensions()))
}

/// The input's own container, or nothing for an elementary stream.
pub fn choose(output: &Path, input: &Record) -> Result<Option<Movie>, Failure> {
    let named = Movie::ALL.into_iter().find(|movie| has_extension(output, movie.extensions()));
    // MP4 and QuickTime files often have each other's names.
    let has_own_name =
        named.is_some() && output.extension() == Path::new(&*input.name.input).extension();
    match input.reading.movie {
        _ if !names_container(output) => Ok(None),
        Some(own) if named == Some(own) || (has_own_name && named != Some(Movie::Transport)) => {
            Ok(Some(own))
        }
        own => {
            let (first, output) = (repaired_name(input), quoted(&output.to_string_lossy()));
            let kind = if own.is_some() {
                "the input's own container or an elementary stream"
            } else {
                "only an elementary stream of this input"
            };
            Err(Failure::other(format!(
                "--repair writes {kind}; for another container, run: hrdcheck --repair {first} {} && ffmpeg -i {first} -map 0 -c copy {output}",
                quoted(&input.name.input)
            )))
        }
    }
}
