//! The boxes that say how a track is encrypted: `sinf`, `pssh` and sample groups of the type `seig`.

use std::sync::Arc;

use bytes::{BufMut, Bytes};
use uuid::Uuid;

use super::boxes::{BoxReader, BoxWriter};
use super::limits;
use crate::media::{
    Encryption, FourCc, Iv, Protection, Result, Scheme, SystemData, SystemDataOrigin,
};

pub(super) const SEIG: &[u8; 4] = b"seig";

/// What a `sinf` box says.
pub(super) struct Sinf {
    /// The type that the sample entry would have without encryption.
    pub original: FourCc,
    /// The error is a scheme that is not supported.
    pub protection: Result<Protection, FourCc>,
}

pub(super) fn read_sinf(sinf: BoxReader) -> Result<Sinf> {
    let original = FourCc(sinf.required(b"frma")?.array()?);
    let mut schm = sinf.required(b"schm")?;
    schm.version_and_flags()?;
    let name = FourCc(schm.array()?);
    let Some(scheme) = Scheme::named(&name.0) else {
        let protection = Err(name);
        return Ok(Sinf {
            original,
            protection,
        });
    };
    let mut tenc = sinf.required(b"schi")?.required(b"tenc")?;
    tenc.version_and_flags()?;
    let protection = Ok(Protection {
        scheme,
        default: read_encryption(&mut tenc)?,
        systems: Vec::new(),
    });
    Ok(Sinf {
        original,
        protection,
    })
}

pub(super) fn write_sinf(out: &mut Vec<u8>, original: &[u8; 4], protection: &Protection) {
    out.put_box(b"sinf", |out| {
        out.put_box(b"frma", |out| out.put_slice(original));
        out.put_full_box(b"schm", 0, 0, |out| {
            out.put_slice(protection.scheme.name().as_bytes());
            out.put_u32(0x1_0000); // version 1.0
        });
        let has_pattern = protection.scheme == Scheme::Cbcs;
        out.put_box(b"schi", |out| {
            out.put_full_box(b"tenc", has_pattern.into(), 0, |out| {
                write_encryption(out, &protection.default)
            });
        });
    });
}

fn read_encryption(fields: &mut BoxReader) -> Result<Arc<Encryption>> {
    let [_, pattern, is_protected, iv_size] = fields.array()?;
    let (is_protected, kid) = (is_protected != 0, Uuid::from_bytes(fields.array()?));
    let has_constant_iv = is_protected && iv_size == 0;
    let size = if has_constant_iv {
        fields.u8()?
    } else {
        iv_size
    };
    if !matches!((size, is_protected), (8 | 16, _) | (0, false)) {
        return Err(fields.error(format!("its IVs have {size} bytes, not 8 or 16")));
    }
    let constant_iv = fields.take(usize::from(size) * usize::from(has_constant_iv))?;
    Ok(Arc::new(Encryption {
        is_protected,
        kid,
        pattern: (pattern >> 4, pattern & 15),
        iv_size,
        constant_iv: Iv::new(constant_iv).unwrap_or_default(),
    }))
}

pub(super) fn write_encryption(out: &mut Vec<u8>, it: &Encryption) {
    let pattern = it.pattern.0 << 4 | it.pattern.1;
    out.put_slice(&[0, pattern, it.is_protected.into(), it.iv_size]);
    out.put_slice(it.kid.as_bytes());
    if it.is_protected && it.iv_size == 0 {
        out.put_u8(it.constant_iv.bytes().len() as u8);
        out.put_slice(it.constant_iv.bytes());
    }
}

/// The child of this type that is about `seig`, after that word, with its version.
pub(super) fn seig_box<'a>(
    parent: BoxReader<'a>,
    kind: &[u8; 4],
) -> Result<Option<(u8, BoxReader<'a>)>> {
    for child in parent.children().all_of(kind) {
        let mut child = child?;
        let (version, _) = child.version_and_flags()?;
        if &child.array()? == SEIG {
            return Ok(Some((version, child)));
        }
    }
    Ok(None)
}

/// The groups that a `stbl` or a `traf` describes.
pub(super) fn read_groups(parent: BoxReader) -> Result<Vec<Arc<Encryption>>> {
    let Some((version, mut sgpd)) = seig_box(parent, b"sgpd")? else {
        return Ok(Vec::new());
    };
    let default_length = sgpd.u32_if((version >= 1).into())?;
    sgpd.u32_if((version >= 2).into())?;
    let count = sgpd.u32()? as usize;
    if count > limits::KEY_ENTRIES {
        let limit = limits::KEY_ENTRIES;
        return Err(sgpd.error(format!("its {count} keys pass the limit of {limit}")));
    }
    let read = |_| {
        let length = sgpd.u32_if((default_length == Some(0)).into())?;
        let before = sgpd.rest().len();
        let group = read_encryption(&mut sgpd)?;
        let stated = length.or(default_length).unwrap_or(0) as usize;
        sgpd.take(stated.saturating_sub(before - sgpd.rest().len()))?;
        Ok(group)
    };
    (0..count).map(read).collect()
}

/// The `pssh` boxes of a `moov` or a `moof`.
pub(super) fn read_systems(parent: BoxReader, origin: SystemDataOrigin) -> Result<Vec<SystemData>> {
    let read = |pssh: Result<BoxReader>| {
        let (mut pssh, mut data) = (pssh?, Vec::new());
        data.put_box(b"pssh", |out| out.put_slice(pssh.rest()));
        pssh.version_and_flags()?;
        Ok(SystemData {
            system: Uuid::from_bytes(pssh.array()?),
            data: Bytes::from(data),
            origin,
        })
    };
    let all = parent.children().all_of(b"pssh");
    all.take(limits::DRM_SYSTEMS).map(read).collect()
}
