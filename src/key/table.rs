//! A hash table of keys that is quick to fill and to thin out in bulk.

use super::{KeyRef, Packed};

/// The index has at least this many slots for each key. Sparse slots make a miss one well-predicted
/// branch, and in a flood every look-up is a miss.
const SLOTS_PER_KEY: usize = 4;
const FEWEST_SLOTS: usize = 16;

/// Keys and their values in the order of insertion, behind a small index. It holds under 2³⁰ keys.
#[derive(Clone, Debug)]
pub(crate) struct KeyTable<V> {
    entries: Vec<(Packed, V)>,
    long_keys: Vec<u8>,
    /// 0 if free. Otherwise the bits under the index's size are an entry's position plus one, and
    /// those above are bits of its hash.
    slots: Vec<u32>,
    hasher: ahash::RandomState,
}

impl<V: Copy> KeyTable<V> {
    pub(crate) fn new(hasher: ahash::RandomState) -> Self {
        Self { entries: Vec::new(), long_keys: Vec::new(), slots: vec![0; FEWEST_SLOTS], hasher }
    }

    /// An empty table with the same hasher.
    pub(crate) fn fresh(&self) -> Self {
        Self::new(self.hasher.clone())
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn get(&self, key: KeyRef<'_>) -> Option<&V> {
        self.find(key, self.hash(key)).ok().map(|position| &self.entries[position].1)
    }

    /// The key's value, which starts as the default.
    #[inline(always)]
    pub(crate) fn entry(&mut self, key: KeyRef<'_>) -> &mut V
    where
        V: Default,
    {
        let hash = self.hash(key);
        let position = match self.find(key, hash) {
            Ok(position) => position,
            Err(free_slot) => self.insert(key, hash, free_slot, V::default()),
        };
        &mut self.entries[position].1
    }

    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = (KeyRef<'_>, V)> {
        self.entries.iter().map(|(key, value)| (key.resolve(&self.long_keys), *value))
    }

    /// Lets `keep` change every value, and removes the keys for which it returns false.
    pub(crate) fn retain(&mut self, mut keep: impl FnMut(&mut V) -> bool) {
        let before = self.len();
        self.entries.retain_mut(|(_, value)| keep(value));
        if self.len() < before {
            self.compact_long_keys();
            self.reindex(self.slots.len());
        }
    }

    pub(crate) fn clear(&mut self) {
        // An index that an earlier flood has blown up would make every later clearing slow.
        let slots = (self.len() * SLOTS_PER_KEY).next_power_of_two().max(FEWEST_SLOTS);
        self.entries.clear();
        self.long_keys.clear();
        self.reindex(slots);
    }

    #[inline(always)]
    fn hash(&self, key: KeyRef<'_>) -> u64 {
        match key {
            KeyRef::Short(packed) => self.hasher.hash_one(packed),
            KeyRef::Long(bytes) => self.hasher.hash_one(bytes),
        }
    }

    #[inline(always)]
    fn tag(&self, hash: u64) -> u32 {
        (hash >> 32) as u32 & !(self.slots.len() as u32 - 1)
    }

    /// The position of the key's entry, or else the free slot where it belongs.
    #[inline(always)]
    fn find(&self, key: KeyRef<'_>, hash: u64) -> Result<usize, usize> {
        let (mask, tag) = (self.slots.len() - 1, self.tag(hash));
        let mut at = hash as usize & mask;
        loop {
            let slot = self.slots[at];
            if slot == 0 {
                return Err(at);
            }
            // Any other tag leaves high bits set, and so a position past the last entry.
            let position = ((slot ^ tag) as usize).wrapping_sub(1);
            let is_match = |(stored, _): &(Packed, V)| match key {
                KeyRef::Short(packed) => stored == packed,
                KeyRef::Long(_) => stored.resolve(&self.long_keys) == key,
            };
            if self.entries.get(position).is_some_and(is_match) {
                return Ok(position);
            }
            at = (at + 1) & mask;
        }
    }

    #[inline(always)]
    fn insert(&mut self, key: KeyRef<'_>, hash: u64, free_slot: usize, value: V) -> usize {
        let stored = match key {
            KeyRef::Short(packed) => *packed,
            KeyRef::Long(bytes) => {
                self.long_keys.extend_from_slice(bytes);
                Packed::elsewhere(self.long_keys.len() - bytes.len(), self.long_keys.len())
            }
        };
        self.entries.push((stored, value));
        self.slots[free_slot] = self.tag(hash) | self.len() as u32;
        if self.len() * SLOTS_PER_KEY > self.slots.len() {
            self.reindex(self.slots.len() * 2);
        }
        self.len() - 1
    }

    fn compact_long_keys(&mut self) {
        let mut end = 0;
        for (key, _) in &mut self.entries {
            if let Some(place) = key.place() {
                *key = Packed::elsewhere(end, end + place.len());
                self.long_keys.copy_within(place.clone(), end);
                end += place.len();
            }
        }
        self.long_keys.truncate(end);
    }

    #[inline(never)]
    fn reindex(&mut self, slots: usize) {
        self.slots.clear();
        self.slots.resize(slots, 0);
        for (position, (key, _)) in self.entries.iter().enumerate() {
            let hash = self.hash(key.resolve(&self.long_keys));
            let mut at = hash as usize & (slots - 1);
            while self.slots[at] != 0 {
                at = (at + 1) & (slots - 1);
            }
            self.slots[at] = self.tag(hash) | (position as u32 + 1);
        }
    }
}
