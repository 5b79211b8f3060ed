//! Reads through an AV1 frame header (5.9.2), whose length nothing states.

use super::av1_references::{Distances, Reference, References};
use super::units::index_bits;
use crate::media::Result;
use crate::media::codec::av1::FrameSyntax;
use crate::media::codec::bits::Bits;

const KEY: u32 = 0;
const INTER: u32 = 1;
const INTRA_ONLY: u32 = 2;
const SWITCH: u32 = 3;

/// What it takes to read a frame's tile groups.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tiles {
    pub count: u32,
    pub index_bits: usize,
    pub size_bytes: usize,
}

/// What the rest of a header depends on.
#[derive(Default)]
struct Frame {
    kind: u32,
    is_shown: bool,
    is_showable: bool,
    is_resilient: bool,
    states_size: bool,
    copies_blocks: bool,
    has_precise_vectors: bool,
    /// The width that is coded. Super-resolution makes it less than that of `kept`.
    coded_width: u32,
    slots: [usize; 7],
    kept: Reference,
}

impl Frame {
    fn is_intra(&self) -> bool {
        matches!(self.kind, KEY | INTRA_ONLY)
    }

    /// Nothing that follows depends on anything before it.
    fn resets(&self) -> bool {
        self.kind == SWITCH || self.kind == KEY && self.is_shown
    }
}

/// `None` if it only shows an earlier frame. `layers` are the frame's, as operating points name them.
pub(super) fn read(
    bits: &mut Bits,
    syntax: &FrameSyntax,
    references: &mut References,
    layers: u32,
) -> Result<Option<Tiles>> {
    let is_full = !syntax.is_reduced;
    if bits.flag_if(is_full)? {
        let shown = references[bits.read(3)? as usize];
        if shown.is_key {
            references.fill(shown);
        }
        bits.skip(syntax.presentation_time_bits + syntax.frame_id_bits)?;
        return Ok(None);
    }
    let mut frame = Frame {
        kind: bits.read(2 * usize::from(is_full))?,
        is_shown: !is_full || bits.flag()?,
        ..Frame::default()
    };
    bits.skip_if(frame.is_shown, syntax.presentation_time_bits)?;
    frame.is_showable = frame.is_shown || bits.flag()?;
    frame.is_resilient = frame.resets() || bits.flag()?;
    let keeps_probabilities = bits.flag()?;
    let mut choice = |stated: Option<bool>| stated.map_or_else(|| bits.flag(), Ok);
    let has_screen_tools = choice(syntax.screen_content_tools)?;
    let has_integer_vectors = has_screen_tools && choice(syntax.integer_vectors)?;
    bits.skip(syntax.frame_id_bits)?;
    frame.states_size = frame.kind == SWITCH || bits.flag_if(is_full)?;
    (frame.kept.is_key, frame.kept.order_hint) =
        (frame.kind == KEY, bits.read(syntax.order_hint_bits)?);
    let is_dependent = !frame.is_intra() && !frame.is_resilient;
    let primary = if is_dependent { bits.read(3)? } else { 7 };
    if bits.flag_if(syntax.removal_time_bits > 0)? {
        let points = syntax.modelled_points.iter();
        let own = points.filter(|&&it| it == 0 || it & layers == layers);
        bits.skip(own.count() * syntax.removal_time_bits)?;
    }
    let refreshed = if frame.resets() { 0xff } else { bits.read(8)? };
    if frame.is_resilient && (!frame.is_intra() || refreshed != 0xff) {
        for reference in references.iter_mut() {
            reference.order_hint = bits.read(syntax.order_hint_bits)?;
        }
    }
    let distances = Distances::new(references, frame.kept.order_hint, syntax.order_hint_bits);
    if frame.is_intra() {
        read_size(bits, syntax, &mut frame, None)?;
        let is_unscaled = frame.coded_width == frame.kept.size.0;
        frame.copies_blocks = bits.flag_if(has_screen_tools && is_unscaled)?;
    } else {
        read_references(bits, syntax, &mut frame, (references, &distances))?;
        frame.has_precise_vectors = bits.flag_if(!has_integer_vectors)?;
        let is_switchable = bits.flag()?;
        bits.skip(if is_switchable { 1 } else { 3 })?; // filter and motion mode
        bits.skip_if(is_dependent && syntax.has_reference_vectors, 1)?;
    }
    bits.skip_if(is_full && !keeps_probabilities, 1)?;
    let tiles = read_tiles(bits, syntax, &frame)?;
    let primary = frame.slots.get(primary as usize).map(|&it| &references[it]);
    let is_lossless = read_quantizers(bits, syntax, &mut frame, primary)?;
    skip_filters(bits, syntax, &frame, is_lossless)?;
    bits.skip_if(!is_lossless, 1)?; // tx_mode_select
    let selects_references = bits.flag_if(!frame.is_intra())?;
    bits.skip_if(
        selects_references && distances.allow_skip_mode(frame.slots),
        1,
    )?;
    bits.skip_if(is_dependent && syntax.has_warped_motion, 1)?;
    bits.skip(1)?; // reduced_tx_set
    for _ in frame.slots.iter().filter(|_| !frame.is_intra()) {
        skip_global_motion(bits, frame.has_precise_vectors)?;
    }
    if bits.flag_if(syntax.has_film_grain && frame.is_showable)? {
        skip_film_grain(bits, syntax, frame.kind == INTER)?;
    }
    for slot in (0..8).filter(|slot| refreshed >> slot & 1 == 1) {
        references[slot] = frame.kept;
    }
    Ok(Some(tiles))
}

/// The slots that the frame refers to, and its size, which may be that of one of them (5.9.7).
fn read_references(
    bits: &mut Bits,
    syntax: &FrameSyntax,
    frame: &mut Frame,
    (references, distances): (&References, &Distances),
) -> Result<()> {
    let is_short = bits.flag_if(syntax.order_hint_bits > 0)?;
    if is_short {
        frame.slots = distances.derive(bits.read(3)? as usize, bits.read(3)? as usize);
    }
    for slot in &mut frame.slots {
        if !is_short {
            *slot = bits.read(3)? as usize;
        }
        bits.skip(syntax.frame_id_delta_bits)?;
    }
    let mut inherited = None;
    for slot in frame.slots {
        if bits.flag_if(frame.states_size && !frame.is_resilient && inherited.is_none())? {
            inherited = Some(references[slot].size);
        }
    }
    read_size(bits, syntax, frame, inherited)
}

/// 5.9.5 to 5.9.8.
fn read_size(
    bits: &mut Bits,
    syntax: &FrameSyntax,
    frame: &mut Frame,
    inherited: Option<(u32, u32)>,
) -> Result<()> {
    let (across, down) = syntax.size_bits;
    frame.kept.size = match inherited {
        Some((0, _)) => return Err(bits.error("depends on a frame that has not come")),
        Some(size) => size,
        None if frame.states_size => (bits.read(across)? + 1, bits.read(down)? + 1),
        None => syntax.size,
    };
    let is_scaled = bits.flag_if(syntax.has_superres)?;
    let divisor = if is_scaled { bits.read(3)? + 9 } else { 8 };
    frame.coded_width = ((frame.kept.size.0 * 8 + divisor / 2) / divisor).max(1);
    let has_render_size = bits.flag_if(inherited.is_none())?;
    bits.skip_if(has_render_size, 32)
}

/// A number below `count`, in as few bits as can be (4.10.7).
fn read_below(bits: &mut Bits, count: u32) -> Result<u32> {
    let width = count.max(1).ilog2();
    let (short_codes, value) = ((2 << width) - count, bits.read(width as usize)?);
    match value < short_codes {
        true => Ok(value),
        false => Ok(2 * value - short_codes + bits.read(1)?),
    }
}

/// 5.9.15. Sizes are in superblocks.
fn read_tiles(bits: &mut Bits, syntax: &FrameSyntax, frame: &Frame) -> Result<Tiles> {
    let side = 64 << u32::from(syntax.has_large_superblocks);
    let (width, height) = (
        frame.coded_width.div_ceil(side),
        frame.kept.size.1.div_ceil(side),
    );
    let (widest, largest) = (4096 / side, 4096 * 2304 / (side * side));
    let least_across = index_bits(width.div_ceil(widest));
    let least = least_across.max(index_bits((width * height).div_ceil(largest)));
    let (columns, rows);
    if bits.flag()? {
        let mut uniform = |length: u32, mut halvings: usize| {
            while halvings < index_bits(length.min(64)) && bits.flag()? {
                halvings += 1;
            }
            Ok((length.div_ceil(length.div_ceil(1 << halvings)), halvings))
        };
        columns = uniform(width, least_across)?;
        rows = uniform(height, least.saturating_sub(columns.1))?;
    } else {
        let mut stated = |mut left: u32, most: u32| {
            let (mut count, mut longest) = (0, 1);
            while left > 0 {
                let length = read_below(bits, left.min(most))? + 1;
                (left, count, longest) = (left - length, count + 1, longest.max(length));
            }
            Ok(((count, index_bits(count)), longest))
        };
        let longest;
        (columns, longest) = stated(width, widest)?;
        let area = (width * height) >> (least + usize::from(least > 0));
        rows = stated(height, (area / longest).max(1))?.0;
    }
    let index_bits = columns.1 + rows.1;
    bits.skip(index_bits)?; // context_update_tile_id
    Ok(Tiles {
        count: columns.0 * rows.0,
        index_bits,
        size_bytes: bits.read(2 * usize::from(index_bits > 0))? as usize + 1,
    })
}

/// A signed number that is there only if the flag before it is set.
fn read_delta(bits: &mut Bits, width: u32) -> Result<i32> {
    let value = if bits.flag()? {
        bits.read(width as usize)?
    } else {
        0
    };
    Ok(value.cast_signed() << (32 - width) >> (32 - width))
}

/// 5.9.12 to 5.9.18. True if the frame is lossless.
fn read_quantizers(
    bits: &mut Bits,
    syntax: &FrameSyntax,
    frame: &mut Frame,
    primary: Option<&Reference>,
) -> Result<bool> {
    let base = bits.read(8)?.cast_signed();
    let mut has_deltas = read_delta(bits, 7)? != 0;
    let planes_differ = bits.flag_if(syntax.has_separate_chroma_deltas)?;
    for _ in 0..2 * (u32::from(syntax.has_chroma) + u32::from(planes_differ)) {
        has_deltas |= read_delta(bits, 7)? != 0;
    }
    bits.skip_optional(8 + 4 * usize::from(syntax.has_separate_chroma_deltas))?; // matrices
    if bits.flag()? {
        if primary.is_some() {
            bits.skip_optional(1)?; // the map of segments
        }
        match primary {
            Some(primary) if !bits.flag()? => {
                frame.kept.quantizer_offsets = primary.quantizer_offsets
            }
            _ => {
                for offset in &mut frame.kept.quantizer_offsets {
                    *offset = read_delta(bits, 9)?;
                    let mut others = [7, 7, 7, 7, 3, 0, 0].into_iter();
                    others.try_for_each(|width| bits.skip_optional(width))?;
                }
            }
        }
    }
    if bits.flag_if(base > 0)? {
        bits.skip(2)?; // delta_q_res
        let has_filter_deltas = bits.flag_if(!frame.copies_blocks)?;
        bits.skip_if(has_filter_deltas, 3)?;
    }
    let offsets = frame.kept.quantizer_offsets;
    Ok(!has_deltas && offsets.iter().all(|offset| base + offset <= 0))
}

/// The loop filter, CDEF and restoration (5.9.11, 5.9.19 and 5.9.20).
fn skip_filters(
    bits: &mut Bits,
    syntax: &FrameSyntax,
    frame: &Frame,
    is_lossless: bool,
) -> Result<()> {
    if frame.copies_blocks {
        return Ok(());
    }
    if !is_lossless {
        let has_level = bits.read(12)? != 0;
        bits.skip_if(has_level && syntax.has_chroma, 12)?;
        bits.skip(3)?; // sharpness
        if bits.flag()? && bits.flag()? {
            (0..10).try_for_each(|_| bits.skip_optional(7))?;
        }
        if syntax.has_cdef {
            let strengths = 1 << (bits.read(4)? & 3);
            bits.skip(strengths * if syntax.has_chroma { 12 } else { 6 })?;
        }
    }
    if syntax.has_restoration && !(is_lossless && frame.coded_width == frame.kept.size.0) {
        let (luma, chroma) = (
            bits.read(2)?,
            bits.read(4 * usize::from(syntax.has_chroma))?,
        );
        let has_larger_units = bits.flag_if(luma + chroma != 0)?;
        bits.skip_if(has_larger_units && !syntax.has_large_superblocks, 1)?;
        bits.skip_if(syntax.is_420 && chroma != 0, 1)?;
    }
    Ok(())
}

/// 5.9.24 to 5.9.28, for one reference.
fn skip_global_motion(bits: &mut Bits, has_precise_vectors: bool) -> Result<()> {
    let (parameters, width) = match () {
        () if !bits.flag()? => (0, 0),
        () if bits.flag()? => (4, 12),
        () if bits.flag()? => (2, 8 + u32::from(has_precise_vectors)),
        () => (6, 12),
    };
    (0..parameters).try_for_each(|_| {
        let (count, mut passed) = ((2u32 << width) + 1, 0u32);
        loop {
            let step = passed.max(8);
            if count <= passed + 3 * step {
                return read_below(bits, count - passed).map(drop);
            } else if !bits.flag()? {
                return bits.skip(step.ilog2() as usize);
            }
            passed += step;
        }
    })
}

/// 5.9.30, after `apply_grain`.
fn skip_film_grain(bits: &mut Bits, syntax: &FrameSyntax, may_inherit: bool) -> Result<()> {
    bits.skip(16)?; // grain_seed
    if may_inherit && !bits.flag()? {
        return bits.skip(3);
    }
    let has_points = |bits: &mut Bits| {
        let count = bits.read(4)? as usize;
        bits.skip(16 * count).map(|()| count > 0)
    };
    let luma = has_points(bits)?;
    let from_luma = bits.flag_if(syntax.has_chroma)?;
    let mut planes = 0;
    if syntax.has_chroma && !from_luma && (luma || !syntax.is_420) {
        planes = usize::from(has_points(bits)?) + usize::from(has_points(bits)?);
    }
    let lag = bits.read(4)? as usize & 3;
    let (positions, luma) = (2 * lag * (lag + 1), usize::from(luma));
    let chroma = if from_luma { 2 } else { planes };
    bits.skip(8 * (luma * positions + chroma * (positions + luma)))?;
    bits.skip(4 + 25 * planes + 2)
}
