use bytes::BufMut;

/// Writes boxes and fills in their sizes.
pub trait BoxWriter {
    fn put_box(&mut self, kind: &[u8; 4], body: impl FnOnce(&mut Self));
    fn put_full_box(
        &mut self,
        kind: &[u8; 4],
        version: u8,
        flags: u32,
        body: impl FnOnce(&mut Self),
    );
    /// Text and its terminator. NULs within it are left out, since they would end it early.
    fn put_text(&mut self, text: &str);
    /// Replaces four bytes that were written earlier.
    fn patch_u32(&mut self, at: usize, value: u32);
}

impl BoxWriter for Vec<u8> {
    fn put_box(&mut self, kind: &[u8; 4], body: impl FnOnce(&mut Self)) {
        let start = self.len();
        self.put_u32(0);
        self.put_slice(kind);
        body(self);
        self.patch_u32(start, (self.len() - start) as u32);
    }

    fn put_full_box(
        &mut self,
        kind: &[u8; 4],
        version: u8,
        flags: u32,
        body: impl FnOnce(&mut Self),
    ) {
        self.put_box(kind, |out| {
            out.put_u32(u32::from(version) << 24 | flags);
            body(out);
        });
    }

    fn put_text(&mut self, text: &str) {
        self.extend(text.bytes().filter(|&byte| byte != 0));
        self.put_u8(0);
    }

    fn patch_u32(&mut self, at: usize, value: u32) {
        if let Some(field) = self.get_mut(at..at + 4) {
            field.copy_from_slice(&value.to_be_bytes());
        }
    }
}
