//! Seeded random transactions among a few accounts, assets and apps.

use ducat_algorand::txn::{AccessRef, AssetParams, HoldingRef, LocalsRef, StateSchema};
use ducat_algorand::{Address, OnCompletion, Transaction, TxType};
use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use super::programs::{Family, Generator, Names};
use super::twins::{BANK, Twins};
use crate::support::*;

/// The versions of the apps: before and after resource sharing, and the newest.
pub const VERSIONS: [u64; 3] = [8, 11, 13];

/// Creates three assets and three apps that hold some of each.
pub async fn populate(twins: &mut Twins) -> Names {
    let users = [1, 2, 3, 4].map(|number| key(number).address());
    let bank = key(BANK).address();
    // Both chains have seen just the five payments that funded the accounts.
    let (assets, apps) = (vec![1006, 1007, 1008], vec![1009, 1010, 1011]);
    let asset = |manager: Address, default_frozen| {
        let params = AssetParams {
            total: 1 << 40,
            manager,
            freeze: manager,
            clawback: manager,
            default_frozen,
            ..Default::default()
        };
        Transaction::asset_create(bank, params)
    };
    let mut creations =
        vec![asset(users[0], false), asset(Address::of_app(apps[1]), false), asset(users[1], true)];
    creations.extend(VERSIONS.map(|version| create_app(bank, version, "")));
    creations.extend(apps.iter().map(|app| Transaction::payment(bank, Address::of_app(*app), 1000 * ALGO)));
    assert!(twins.send(&creations, "creations").await);
    for (&app, version) in apps.iter().zip(VERSIONS) {
        let opt_in = |asset| {
            format!(
                "itxn_begin; int axfer; itxn_field TypeEnum; int {asset}; itxn_field XferAsset
                 global CurrentApplicationAddress; itxn_field AssetReceiver; itxn_submit\n"
            )
        };
        let body: String = assets.iter().map(opt_in).collect();
        let call = Transaction { foreign_assets: assets.clone(), ..Transaction::app_call(bank, app, vec![]) };
        let mut txns = vec![update(app, version, &body), call, update(app, version, "")];
        let user = users[app as usize % 3];
        txns.extend(users[..3].iter().map(|user| Transaction {
            on_completion: OnCompletion::OptIn,
            ..Transaction::app_call(*user, app, vec![])
        }));
        for &asset in &assets[..2] {
            txns.push(Transaction::asset_transfer(user, user, asset, 0));
            txns.extend(
                [user, Address::of_app(app)].map(|to| Transaction::asset_transfer(bank, to, asset, 100_000)),
            );
        }
        assert!(twins.send(&txns, "opt-ins").await);
    }
    twins.settle().await;
    Names { accounts: users.into(), assets, apps }
}

pub fn update(app: u64, version: u64, body: &str) -> Transaction {
    Transaction {
        on_completion: OnCompletion::Update,
        approval_program: teal(version, &updatable(body)),
        clear_program: teal(
            version,
            "int 0; byte \"c\"; int 1; app_local_put; byte \"a\"; app_global_del; txn NumAssets",
        ),
        ..Transaction::app_call(key(BANK).address(), app, vec![])
    }
}

pub struct Dice<'a>(pub &'a mut ChaCha8Rng, pub &'a Names);

impl Dice<'_> {
    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices.choose(self.0).unwrap().clone()
    }

    fn user(&mut self) -> Address {
        self.pick(&self.1.accounts)
    }

    fn sometimes_user(&mut self, one_in: u32) -> Address {
        if self.0.random_ratio(1, one_in) { self.user() } else { Address::ZERO }
    }

    fn some<T: Clone>(&mut self, all: &[T], most: usize) -> Vec<T> {
        let count = self.0.random_range(0..=most);
        all.sample(self.0, count).cloned().collect()
    }

    /// Statements that this version can assemble.
    pub fn body(&mut self, version: u64, family: Family) -> String {
        loop {
            let body = Generator::statements(self.0, self.1, family);
            if ducat_avm::assemble(&format!("#pragma version {version}\n{body}")).is_ok() {
                return body;
            }
        }
    }

    /// An update that installs a random program, then a call of it. Also returns the program.
    pub fn install_and_call(&mut self, which: usize) -> (Vec<Transaction>, String) {
        let (app, version) = (self.1.apps[which], VERSIONS[which]);
        let body = self.body(version, Family::Stateful);
        let mut install = update(app, version, &body);
        if self.0.random_ratio(1, 20) {
            let global_schema = StateSchema { uints: self.pick(&[1, 3]), byte_slices: self.pick(&[1, 3]) };
            install = Transaction {
                sender: self.user(),
                global_schema,
                extra_pages: self.pick(&[0, 1]),
                ..install
            };
        }
        (vec![install, self.call(app)], format!("v{version} app {app}: {body}"))
    }

    fn call(&mut self, app: u64) -> Transaction {
        use OnCompletion::*;
        let names = self.1;
        let on_completion = if self.0.random_ratio(1, 6) {
            self.pick(&[OptIn, OptIn, OptIn, CloseOut, ClearState])
        } else {
            NoOp
        };
        let call = Transaction {
            on_completion,
            fee: self.pick(&[0, 0, 1500, 4000]),
            ..Transaction::app_call(self.user(), app, vec![vec![1, 2]])
        };
        let boxes = boxes(self.pick(&[&["a", "b"][..], &["a", "b", ""], &["a"], &[]]));
        if self.0.random_ratio(1, 8) {
            let none = AccessRef::default;
            let mut access = vec![
                AccessRef { address: self.user(), ..none() },
                AccessRef { asset: self.pick(&names.assets), ..none() },
                AccessRef { app: self.pick(&names.apps), ..none() },
                AccessRef { holding: HoldingRef { address: self.pick(&[0, 1]), asset: 2 }, ..none() },
                AccessRef { locals: LocalsRef { address: 1, app: self.pick(&[0, 3]) }, ..none() },
            ];
            access.extend(boxes.into_iter().map(|box_ref| AccessRef { box_ref, ..none() }));
            return Transaction { access, ..call };
        }
        let (accounts, foreign_assets) = (self.some(&names.accounts, 2), self.some(&names.assets, 3));
        Transaction { accounts, foreign_assets, foreign_apps: self.some(&names.apps, 1), boxes, ..call }
    }

    /// A transaction of any type.
    pub fn transaction(&mut self) -> Transaction {
        let (sender, other, asset) = (self.user(), self.user(), self.pick(&self.1.assets));
        let txn = match self.0.random_range(0..12) {
            0 => Transaction::payment(key(BANK).address(), other, 10 * ALGO),
            1 | 2 => {
                let receiver = self.pick(&[other, other, Address([9; 32]), Address::ZERO]);
                let amount = self.pick(&[0, 1, 99_999, ALGO, u64::MAX]);
                Transaction {
                    close_to: self.sometimes_user(4),
                    ..Transaction::payment(sender, receiver, amount)
                }
            }
            3 => Transaction::asset_transfer(sender, sender, asset, 0),
            4..=7 => Transaction {
                asset_sender: self.sometimes_user(5),
                asset_close_to: self.sometimes_user(12),
                ..Transaction::asset_transfer(sender, other, asset, self.pick(&[0, 1, 5, 1 << 41]))
            },
            8 => Transaction {
                kind: TxType::AssetFreeze,
                sender,
                freeze_asset: asset,
                freeze_account: other,
                asset_frozen: self.0.random_ratio(1, 3),
                ..Transaction::default()
            },
            9 => {
                let name = vec![b'n'; self.pick(&[0, 32, 33])].into();
                let roles = AssetParams {
                    name,
                    manager: other,
                    freeze: self.user(),
                    clawback: self.user(),
                    ..Default::default()
                };
                let params = if self.0.random_ratio(1, 4) { AssetParams::default() } else { roles };
                Transaction {
                    config_asset: self.pick(&[0, asset, asset]),
                    ..Transaction::asset_create(sender, params)
                }
            }
            _ => {
                let app = self.pick(&self.1.apps);
                self.call(app)
            }
        };
        Transaction {
            fee: if self.0.random_ratio(1, 6) { self.pick(&[1, 999, 1001, 2000]) } else { txn.fee },
            note: vec![0; if self.0.random_ratio(1, 20) { self.pick(&[1015, 1016, 1026, 4087]) } else { 0 }],
            lease: [if self.0.random_ratio(1, 20) { self.0.random_range(1..5) } else { 0 }; 32],
            rekey_to: if txn.sender == sender { self.sometimes_user(30) } else { Address::ZERO },
            ..txn
        }
    }
}
