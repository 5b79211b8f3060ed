//! How an object is divided into blocks, and how much repair data each gets.

use flute::core::Oti;

use super::{Error, Sending};
use crate::package::broadcast::Fec;

/// With all headers, a packet then fits IPv6 in a tunnel on a 1500-byte link.
pub const SYMBOL_BYTES: u16 = 1360;
/// A share alone protects a small block badly: two losses in five packets are not rare.
const EXTRA_REPAIR_SYMBOLS: usize = 4;
const ALIGNMENT: u8 = 4;

impl Sending {
    /// Source symbols in a block. Reed-Solomon allows 255 with the repair symbols.
    fn block_limit(self) -> usize {
        match self.fec {
            Fec::None | Fec::Raptor | Fec::RaptorQ => 512,
            Fec::ReedSolomon => 120,
        }
    }

    /// Blocks, and the source and repair symbols in each.
    fn layout(self, bytes: usize) -> (usize, usize, usize) {
        let symbols = bytes.div_ceil(SYMBOL_BYTES.into()).max(1);
        let blocks = symbols.div_ceil(self.block_limit());
        let source = symbols.div_ceil(blocks);
        let repair = match self.fec {
            Fec::None => 0,
            _ => (source * self.fec_percent.min(100) as usize).div_ceil(100) + EXTRA_REPAIR_SYMBOLS,
        };
        (blocks, source, repair)
    }

    /// About how many bytes an object takes on the wire.
    pub(super) fn wire_bytes(self, bytes: usize) -> u64 {
        const HEADERS: usize = 40;
        let (blocks, source, repair) = self.layout(bytes);
        (blocks * (source + repair) * (usize::from(SYMBOL_BYTES) + HEADERS)) as u64
    }

    pub(super) fn oti(self, bytes: usize) -> Result<Oti, Error> {
        let (block, repair) = (self.block_limit(), self.layout(bytes).2);
        let oti = match self.fec {
            Fec::None => Ok(Oti::new_no_code(SYMBOL_BYTES, block as u16)),
            Fec::ReedSolomon => Oti::new_reed_solomon_rs28(SYMBOL_BYTES, block as u8, repair as u8),
            // Raptor is not optimal: it needs a few more symbols than the block has.
            Fec::Raptor => {
                Oti::new_raptor(SYMBOL_BYTES, block as u16, repair as u16 + 8, 1, ALIGNMENT)
            }
            Fec::RaptorQ => {
                Oti::new_raptorq(SYMBOL_BYTES, block as u16, repair as u16, 1, ALIGNMENT)
            }
        };
        oti.map_err(|cause| Error::Fec(cause.0.to_string()))
    }

    /// File tables are small and repeated, so one repair symbol is enough.
    pub(super) fn table_oti(self) -> Result<Oti, Error> {
        match self.fec {
            Fec::ReedSolomon => Oti::new_reed_solomon_rs28(SYMBOL_BYTES, 120, 1)
                .map_err(|cause| Error::Fec(cause.0.to_string())),
            _ => Ok(Oti::new_no_code(SYMBOL_BYTES, 512)),
        }
    }
}
