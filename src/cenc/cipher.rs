//! Applies AES to the protected bytes of a sample (clauses 9.5, 9.6, 10.1 and 10.4).

use std::fmt;

use aes::cipher::{
    BlockCipherEncrypt, BlockModeDecrypt, BlockModeEncrypt, InnerIvInit, KeyInit, StreamCipher,
};
use aes::{Aes128, Block};
use cmac::Mac;
use uuid::Uuid;

use super::key::Key;
use crate::media::{Sample, SampleProtection, Scheme};

#[derive(Clone)]
pub struct Cipher(Box<Aes128>);

impl fmt::Debug for Cipher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Cipher(..)")
    }
}

#[derive(Clone, Copy)]
enum Direction {
    Encrypt,
    Decrypt,
}

impl Cipher {
    pub fn new(key: &Key) -> Self {
        Self(Box::new(Aes128::new(&key.bytes().into())))
    }

    /// The KID, encrypted. It tells two keys apart and gives neither away.
    pub fn fingerprint(&self, kid: Uuid) -> [u8; 16] {
        let mut block = kid.into_bytes().into();
        self.0.encrypt_block(&mut block);
        block.into()
    }

    /// The sample's CMAC under a key that follows from this one, as in AES-SIV (RFC 5297). Its last
    /// bytes are zero, so the counter never carries, on which decryptors disagree.
    pub(super) fn derived_iv(&self, sample: &Sample) -> [u8; 16] {
        let mut key = (*b"livedash cenc IV").into();
        self.0.encrypt_block(&mut key);
        let mut mac = <cmac::Cmac<Aes128> as KeyInit>::new(&key);
        mac.update(&sample.decode_time.to_be_bytes());
        mac.update(&sample.data);
        let tag = u128::from_be_bytes(mac.finalize().into_bytes().into());
        (tag << 24).to_be_bytes()
    }

    pub(super) fn encrypt(&self, scheme: Scheme, sample: &mut Sample, how: SampleProtection) {
        self.apply(Direction::Encrypt, scheme, sample, &how);
        sample.protection = Some(Box::new(how));
    }

    /// Makes it a clear sample.
    pub fn decrypt(&self, scheme: Scheme, sample: &mut Sample) {
        if let Some(how) = (sample.protection.take()).filter(|it| it.encryption.is_protected) {
            self.apply(Direction::Decrypt, scheme, sample, &how);
        }
    }

    fn apply(&self, way: Direction, scheme: Scheme, sample: &mut Sample, how: &SampleProtection) {
        let (aes, iv) = (&*self.0, how.iv().block().into());
        let mut data = Vec::from(std::mem::take(&mut sample.data));
        // The counter runs on through all of a sample's ranges, while CBC starts anew in each.
        let mut counter = ctr::Ctr64BE::from_core(ctr::CtrCore::inner_iv_init(aes, &iv));
        for range in how.ranges(data.len()) {
            let bytes = data.get_mut(range).unwrap_or_default();
            let pattern = how.encryption.pattern;
            match (scheme, way) {
                (Scheme::Cenc, _) => counter.apply_keystream(bytes),
                (Scheme::Cbcs, Direction::Encrypt) => {
                    let mut chain = cbc::Encryptor::inner_iv_init(aes, &iv);
                    in_pattern(bytes, pattern, |blocks| chain.encrypt_blocks(blocks));
                }
                (Scheme::Cbcs, Direction::Decrypt) => {
                    let mut chain = cbc::Decryptor::inner_iv_init(aes, &iv);
                    in_pattern(bytes, pattern, |blocks| chain.decrypt_blocks(blocks));
                }
            }
        }
        sample.data = data.into();
    }
}

/// Gives `apply` the blocks that the pattern covers, as one run. A partial last block stays clear.
fn in_pattern(bytes: &mut [u8], (crypt, skip): (u8, u8), apply: impl FnOnce(&mut [Block])) {
    let (blocks, _) = Block::slice_as_chunks_mut(bytes);
    if crypt == 0 || skip == 0 {
        return apply(blocks);
    }
    let (crypt, period) = (usize::from(crypt), usize::from(crypt) + usize::from(skip));
    let covered = blocks.chunks(period).flat_map(|it| it.iter().take(crypt));
    let mut run = Vec::from_iter(covered.copied());
    apply(&mut run);
    let places = blocks.chunks_mut(period);
    for (place, block) in places.flat_map(|it| it.iter_mut().take(crypt)).zip(run) {
        *place = block;
    }
}
