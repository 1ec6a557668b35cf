//! Accounts, assets, apps and boxes.

use std::sync::Arc;

use bytes::Bytes;
use ducat_algorand::txn::{AssetParams, StateSchema};
use ducat_algorand::{Address, TxId, Wire};
use ducat_avm::{Fault, Program, Value, need};

use super::rules::*;
use super::table::Table;

/// An account. One that was never used, or was closed, equals the default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Account {
    pub balance: u64,
    /// Whom it is rekeyed to, or zero.
    pub auth_address: Address,
    pub status: Status,
    pub assets: u64,
    pub created_assets: u64,
    pub created_apps: u64,
    pub opted_in_apps: u64,
    /// The state and the pages that it pays for.
    pub schema: StateSchema,
    pub extra_pages: u64,
    pub boxes: u64,
    /// Names included.
    pub box_bytes: u64,
}

/// An account's part in consensus.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Status {
    #[default]
    Offline,
    Online,
    NotParticipating,
}

impl Account {
    pub fn min_balance(&self) -> u64 {
        MIN_BALANCE * (1 + self.assets + self.created_apps + self.opted_in_apps + self.extra_pages)
            + UINT_MIN_BALANCE * self.schema.uints
            + BYTE_SLICE_MIN_BALANCE * self.schema.byte_slices
            + BOX_MIN_BALANCE * self.boxes
            + BOX_BYTE_MIN_BALANCE * self.box_bytes
    }

    pub(super) fn reserve(&mut self, schema: StateSchema, pages: u64) {
        self.schema.uints += schema.uints;
        self.schema.byte_slices += schema.byte_slices;
        self.extra_pages += pages;
    }

    /// Saturates, since a sponsor may have closed its account meanwhile.
    pub(super) fn release(&mut self, schema: StateSchema, pages: u64) {
        self.schema.uints = self.schema.uints.saturating_sub(schema.uints);
        self.schema.byte_slices = self.schema.byte_slices.saturating_sub(schema.byte_slices);
        self.extra_pages = self.extra_pages.saturating_sub(pages);
    }
}

/// What an account that opted in has of an asset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Holding {
    pub amount: u64,
    pub frozen: bool,
}

#[derive(Clone, Debug)]
pub struct Asset {
    pub creator: Address,
    pub params: AssetParams,
}

#[derive(Clone, Debug)]
pub struct App {
    pub(crate) creator: Address,
    pub(crate) approval: Arc<Program>,
    pub(crate) clear: Arc<Program>,
    pub(crate) global_schema: StateSchema,
    pub(crate) local_schema: StateSchema,
    pub(crate) extra_pages: u64,
    /// How often it was updated.
    pub(crate) version: u64,
    /// Who pays for the global state and the pages since an update resized them; zero for the creator.
    pub(crate) size_sponsor: Address,
}

impl App {
    pub(super) fn payer(&self) -> Address {
        if self.size_sponsor.is_zero() { self.creator } else { self.size_sponsor }
    }

    pub(super) fn oversize(&self) -> u64 {
        oversize(self.approval.bytecode(), self.clear.bytecode())
    }
}

/// One key-value store of an app.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Store {
    Global(u64),
    Local(u64, Address),
}

macro_rules! tables {
    ($($(#[$doc:meta])* $name:ident: $key:ty => $value:ty,)*) => {
        /// Everything that transactions change.
        #[derive(Clone, Debug, Default)]
        pub struct State {
            $($(#[$doc])* pub(super) $name: Table<$key, $value>,)*
            /// Counts every transaction, inner ones too. An asset or app takes the number of its creation as id.
            pub(super) counter: u64,
            pub(super) round_fees: u64,
        }

        /// A point to go back to.
        pub(super) struct Mark {
            $(pub $name: usize,)*
            counter: u64,
            round_fees: u64,
        }

        impl State {
            pub(super) fn mark(&self) -> Mark {
                Mark { $($name: self.$name.mark(),)* counter: self.counter, round_fees: self.round_fees }
            }

            pub(super) fn undo(&mut self, mark: &Mark) {
                $(self.$name.undo(mark.$name);)*
                (self.counter, self.round_fees) = (mark.counter, mark.round_fees);
            }

            /// Ends a round, and brings a copy made at its start up to date.
            pub(super) fn settle(&mut self, mut copy: Option<&mut Self>) {
                $(self.$name.settle(copy.as_mut().map(|copy| &mut copy.$name));)*
                self.round_fees = 0;
                if let Some(copy) = copy {
                    copy.counter = self.counter;
                }
            }
        }
    };
}

tables! {
    accounts: Address => Account,
    holdings: (Address, u64) => Holding,
    assets: u64 => Asset,
    apps: u64 => App,
    opt_ins: (Address, u64) => StateSchema,
    values: (Store, Bytes) => Value,
    boxes: (u64, Bytes) => Bytes,
    /// Transactions that could still be sent again, by their last valid round.
    seen: (u64, TxId) => (),
    /// The last round of each lease.
    leases: (Address, [u8; 32]) => u64,
}

impl State {
    pub fn account(&self, address: &Address) -> Account {
        self.accounts.get(address).copied().unwrap_or_default()
    }

    pub(crate) fn accounts(&self) -> impl Iterator<Item = (&Address, &Account)> {
        self.accounts.iter()
    }

    /// `None` unless the account has opted in.
    pub(crate) fn holding(&self, address: &Address, asset: u64) -> Option<Holding> {
        self.holdings.get(&(*address, asset)).copied()
    }

    pub(crate) fn holdings(&self, address: &Address) -> impl Iterator<Item = (u64, Holding)> {
        self.holdings
            .range((*address, 0)..=(*address, u64::MAX))
            .map(|((_, asset), holding)| (*asset, *holding))
    }

    pub fn asset(&self, id: u64) -> Option<&Asset> {
        self.assets.get(&id)
    }

    pub(crate) fn assets(&self) -> impl Iterator<Item = (u64, &Asset)> {
        self.assets.iter().map(|(id, asset)| (*id, asset))
    }

    pub fn app(&self, id: u64) -> Option<&App> {
        self.apps.get(&id)
    }

    pub(crate) fn apps(&self) -> impl Iterator<Item = (u64, &App)> {
        self.apps.iter().map(|(id, app)| (*id, app))
    }

    /// The apps that the account has opted in to.
    pub(crate) fn opt_ins(&self, address: &Address) -> impl Iterator<Item = u64> {
        self.opt_ins.range((*address, 0)..=(*address, u64::MAX)).map(|((_, app), _)| *app)
    }

    /// What a store may hold; `None` if there is no such store.
    pub(crate) fn schema(&self, store: Store) -> Option<StateSchema> {
        match store {
            Store::Global(app) => self.app(app).map(|app| app.global_schema),
            Store::Local(app, address) => self.opt_ins.get(&(address, app)).copied(),
        }
    }

    pub fn value(&self, store: Store, key: &[u8]) -> Option<&Value> {
        self.values.get(&(store, Bytes::copy_from_slice(key)))
    }

    pub fn values(&self, store: Store) -> impl Iterator<Item = (&Bytes, &Value)> {
        let from_store = self.values.range((store, Bytes::new())..);
        from_store.take_while(move |((owner, _), _)| *owner == store).map(|((_, key), value)| (key, value))
    }

    pub fn app_box(&self, app: u64, name: &[u8]) -> Option<&Bytes> {
        self.boxes.get(&(app, Bytes::copy_from_slice(name)))
    }

    /// An app's boxes in the order of their names, from `first` on.
    pub(crate) fn boxes(&self, app: u64, first: &[u8]) -> impl Iterator<Item = (&Bytes, &Bytes)> + use<'_> {
        let from_first = self.boxes.range((app, Bytes::copy_from_slice(first))..);
        from_first
            .take_while(move |((owner, _), _)| *owner == app)
            .map(|((_, name), content)| (name, content))
    }

    /// Whose signature the account's transactions need.
    pub(crate) fn authorizer(&self, address: &Address) -> Address {
        Some(self.account(address).auth_address).filter(|auth| !auth.is_zero()).unwrap_or(*address)
    }

    pub(super) fn change(&mut self, address: Address, change: impl FnOnce(&mut Account)) {
        let mut account = self.account(&address);
        change(&mut account);
        self.accounts.set(address, Some(account).filter(|account| *account != Account::default()));
    }

    pub(super) fn existing_asset(&self, id: u64) -> Result<&Asset, Fault> {
        Ok(need!(self.asset(id), "asset {id} does not exist or has been deleted"))
    }

    pub(super) fn clear(&mut self, store: Store) {
        for key in self.values(store).map(|(key, _)| key.clone()).collect::<Vec<_>>() {
            self.values.set((store, key), None);
        }
    }

    /// Writes or removes a box, and moves the app's minimum balance with it.
    pub(super) fn set_box(&mut self, app: u64, name: &Bytes, content: Option<Bytes>) {
        let size = |content: Option<&Bytes>| content.map(|content| (name.len() + content.len()) as u64);
        let (old, new) = (size(self.app_box(app, name)), size(content.as_ref()));
        if old != new {
            self.change(Address::of_app(app), |account| {
                account.boxes = account.boxes + u64::from(new.is_some()) - u64::from(old.is_some());
                account.box_bytes = account.box_bytes + new.unwrap_or(0) - old.unwrap_or(0);
            });
        }
        self.boxes.set((app, name.clone()), content);
    }
}
