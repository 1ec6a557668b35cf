//! Seeded random TEAL, from a grammar.
//!
//! In a template, `$U` is an expression for an integer and `$B` one for bytes, `$T` a statement, and the other
//! capitals are operands that are often, but not always, valid. `$L` is a label of that template's own.

use data_encoding::HEXLOWER;
use ducat_algorand::Address;
use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

#[rustfmt::skip]
const UINTS: &[&str] = &[
    "$U;$U;{+ - * / % < > <= >= && || == != | & ^}", "$U;$U;{< > <= >= && || == != | & ^}", "$U;$n;{shl shr exp + /}",
    "$U;{! ~ sqrt bitlen}", "$B;{len bitlen btoi}", "$B;$B;{== != b< b> b<= b>= b== b!=}",
    "$U;$U;{addw mulw};^", "$U;$n;expw;^", "$U;$U;$U;$U;divmodw;^;^;^", "$n;$U;$U;divw",
    "$B;$n;{getbyte getbit extract_uint16 extract_uint32 extract_uint64}", "$U;$n;getbit", "$U;$n;int {0 1 1 2};setbit",
    "$U;$U;$U;select", "$U;$U;$U;{cover uncover} {0 1 2 2 3};{- ^};|", "$U;$U;dig {0 1 1 2};{- ^};|", "$U;$U;$U;bury {1 2 2 0};-",
    "$U;$U;dup2;swap;{- ^};popn 2", "$U;dupn 2;+;|", "load $i", "$n;loads", "pushints 3 4;*", "intc {0 1 4 5}", "intc_{0 1 2 3}",
    "$U;{bz bnz} $La;$U;b $Lb;$La:;$U;$Lb:", "$n;switch $La $Lb;int 7;b $Lc;$La:;int 8;b $Lc;$Lb:;int 9;$Lc:",
    "$n;$B;$n;$n;match $La $Lb $La;int 7;b $Lc;$La:;int 8;b $Lc;$Lb:;int 9;$Lc:",
    "$U;$U;callsub $La;b $Lb;$La:;proto 2 {1 1 1 1 2};$U;frame_dig {-1 -2 -2 0 -3 1};frame_bury {0 0 -1 1};retsub;$Lb:",
    "$U;callsub $La;b $Lb;$La:;$U;^;retsub;$Lb:",
    "global {MinTxnFee MinBalance MaxTxnLife GroupSize LogicSigVersion OpcodeBudget OpcodeBudget AssetOptInMinBalance}",
    "global {PayoutsEnabled PayoutsGoOnlineFee PayoutsPercent PayoutsMinBalance PayoutsMaxBalance CallerApplicationID}",
    "{txn gtxn_0 gtxn_1} {Fee FirstValid LastValid Amount TypeEnum XferAsset AssetAmount GroupIndex ApplicationID OnCompletion}",
    "$n;gtxns {NumAppArgs NumAccounts NumAssets NumApplications GlobalNumUint LocalNumByteSlice ExtraProgramPages NumLogs}",
    "txna {Assets Applications} {0 1 2}", "$B;int 64;bzero;txn Sender;ed25519verify_bare",
];

#[rustfmt::skip]
const STRINGS: &[&str] = &[
    "$U;itob", "$n;bzero", "$B;$B;{concat b+ b- b* b/ b% b| b& b^}", "$B;$B;{concat b+ b* b| b& b^}", "$B;{b~ bsqrt}",
    "$B;{sha256 sha512_256 keccak256 sha3_256 sha512}", "$B;{extract substring} $i $i", "$B;$n;$n;{extract3 substring3}",
    "$B;$B;replace2 $i", "$B;$n;$B;replace3", "$B;$n;$n;setbyte", "$B;$n;int {0 1};setbit", "$B;$B;$U;select",
    "byte \"{YWJj YWI= YWI YQ== YQ= YR== Y-_j Y+/j YQ==YQ== YW\\nJj}\";base64_decode {StdEncoding URLEncoding}",
    "$J;byte \"a\";json_ref {JSONString JSONObject}", "$J;byte \"a\";json_ref JSONUint64;itob",
    "pushbytess 0x01 0x0203;concat", "bytec {0 1 2}", "bytec_{0 1}", "global {ZeroAddress CallerApplicationAddress}",
    "{txn gtxn_0} {Sender Note Lease Receiver Type AssetReceiver RekeyTo ConfigAssetName ClearStateProgram StateProofPK}",
    "txna {ApplicationArgs Accounts} {0 1 2}", "$n;{txnas gtxnas_0} {ApplicationArgs Accounts ClearStateProgramPages}",
];

#[rustfmt::skip]
const PURE: &[&str] = &[
    "$U;itob;log", "$U;itob;log", "$U;itob;log", "$B;log", "$B;log", "$B;log", "$U;store $i", "$n;$U;stores", "$U;int 1;|;assert",
    "int 3;$La:;$T;int 1;-;dup;bnz $La;pop",
];

#[rustfmt::skip]
const CURVES: &[&str] = &[
    "$G;$G;ec_add BLS12_381g1;log", "$H;$H;ec_add BLS12_381g2;log", "$G;$B;ec_scalar_mul BLS12_381g1;log",
    "$H;$B;sha256;ec_scalar_mul BLS12_381g2;log", "$G;ec_subgroup_check BLS12_381g1;itob;log",
    "$H;ec_subgroup_check BLS12_381g2;itob;log", "$G;$G;concat;$B;sha256;$B;sha256;concat;ec_multi_scalar_mul BLS12_381g1;log",
    "$H;dup;dup;concat;concat;$B;sha256;dup;b~;$B;sha256;concat;concat;ec_multi_scalar_mul BLS12_381g2;log",
    "$G;$H;ec_pairing_check BLS12_381g1;itob;log", "$H;$G;ec_pairing_check BLS12_381g2;itob;log",
    "$H;dup;concat;$G;dup;byte 0x73eda753299d7d483339d80809a1d80553bda402fffe5bfeffffffff00000000;ec_scalar_mul BLS12_381g1;\
     concat;ec_pairing_check BLS12_381g2;itob;log",
];

#[rustfmt::skip]
const STATEFUL: &[&str] = &[
    "$K;$V;app_global_put", "$K;$V;app_global_put", "$K;app_global_del", "$K;app_global_get;$W", "$P;$K;app_global_get_ex;pop;$W",
    "$A;$K;$V;app_local_put", "$A;$K;app_local_del", "$A;$K;app_local_get;$W", "$A;$P;$K;app_local_get_ex;itob;log;$W",
    "$A;$P;app_opted_in;itob;log", "$A;{balance min_balance};itob;log", "$A;$S;asset_holding_get {AssetBalance AssetFrozen};+;itob;log",
    "$S;asset_params_get {AssetTotal AssetDecimals AssetDefaultFrozen AssetUnitName AssetName AssetURL AssetManager AssetFreeze AssetCreator};pop;$W",
    "$P;app_params_get {AppClearStateProgram AppGlobalNumUint AppLocalNumByteSlice AppExtraProgramPages AppCreator AppAddress AppVersion AppSizeSponsor};pop;$W",
    "$A;acct_params_get {AcctBalance AcctMinBalance AcctAuthAddr AcctTotalNumUint AcctTotalExtraAppPages AcctTotalAppsCreated};pop;$W",
    "$A;acct_params_get {AcctTotalAppsOptedIn AcctTotalAssetsCreated AcctTotalAssets AcctTotalBoxes AcctTotalBoxBytes AcctLastProposed};+;itob;log",
    "$N;$Z;box_create;itob;log", "$N;box_del;pop;$N;$Z;box_create;pop", "$N;box_del;itob;log", "$N;box_len;+;itob;log", "$N;box_get;pop;sha256;log",
    "$N;$B;sha256;box_put", "$N;$n;$B;box_replace", "$N;$n;$n;box_extract;log", "$N;$n;$n;$B;box_splice", "$N;$Z;box_resize",
    "itxn_begin;$I;itxn_submit", "itxn_begin;$I;itxn_submit", "itxn_begin;$I;itxn_submit;itxn {Fee CreatedAssetID CreatedApplicationID NumLogs LastLog GroupIndex};$W",
    "itxn_begin;$I;itxn_next;$I;itxn_submit;{itxn gitxn_0 gitxn_1} {Fee Sender Type CreatedAssetID GroupIndex};$W",
    "{gload_0_0 gaid_0};$W",
];

#[rustfmt::skip]
const INNER: &[&str] = &[
    "int pay;itxn_field TypeEnum;$R;itxn_field Receiver;int {0 1 100000 99999999999999};itxn_field Amount",
    "byte \"pay\";itxn_field Type;$R;itxn_field Receiver;int {0 0 999 3000};itxn_field Fee;int {1 1025 1031};bzero;itxn_field Note",
    "int pay;itxn_field TypeEnum;$R;itxn_field {Sender CloseRemainderTo AssetReceiver}",
    "int axfer;itxn_field TypeEnum;$S;itxn_field XferAsset;global CurrentApplicationAddress;itxn_field AssetReceiver",
    "int axfer;itxn_field TypeEnum;$S;itxn_field XferAsset;$R;itxn_field AssetReceiver;$n;itxn_field AssetAmount",
    "int axfer;itxn_field TypeEnum;$S;itxn_field XferAsset;$R;itxn_field AssetReceiver;$R;itxn_field {AssetSender AssetCloseTo}",
    "int acfg;itxn_field TypeEnum;$U;itxn_field ConfigAssetTotal;$n;itxn_field ConfigAssetDecimals;$B;itxn_field ConfigAssetName;$R;itxn_field ConfigAssetManager",
    "int afrz;itxn_field TypeEnum;$S;itxn_field FreezeAsset;$R;itxn_field FreezeAssetAccount;int {0 1 2};itxn_field FreezeAssetFrozen",
    "int appl;itxn_field TypeEnum;byte 0x0a8101;dup;itxn_field ApprovalProgram;itxn_field ClearStateProgram;int {5 5 0 1};itxn_field OnCompletion",
    "int appl;itxn_field TypeEnum;$P;itxn_field ApplicationID;$B;itxn_field ApplicationArgs;int {0 0 0 1 2 3};itxn_field OnCompletion",
    "int appl;itxn_field TypeEnum;$P;itxn_field ApplicationID;$R;itxn_field Accounts;$S;itxn_field Assets",
    "int keyreg;itxn_field TypeEnum",
];

/// What programs may refer to.
#[derive(Clone, Default)]
pub struct Names {
    pub accounts: Vec<Address>,
    pub assets: Vec<u64>,
    pub apps: Vec<u64>,
}

#[derive(Clone, Copy)]
pub enum Family {
    Pure,
    Curves,
    Stateful,
}

pub struct Generator<'a> {
    random: &'a mut ChaCha8Rng,
    names: &'a Names,
    labels: u32,
}

impl Generator<'_> {
    /// Statements that leave the stack as they found it, unless they fail.
    pub fn statements(random: &mut ChaCha8Rng, names: &Names, family: Family) -> String {
        let (templates, count, depth) = match family {
            Family::Pure => (PURE, random.random_range(1..5), 3),
            Family::Curves => (CURVES, random.random_range(1..3), 1),
            Family::Stateful => (STATEFUL, random.random_range(1..4), 1),
        };
        let mut generator = Generator { random, names, labels: 0 };
        let body: Vec<String> = (0..count).map(|_| generator.one_of(templates, depth)).collect();
        format!("intcblock 0 1 300 70000 5\nbytecblock 0x61 0x000102\n{}\n", body.join("\n"))
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices.choose(self.random).unwrap().clone()
    }

    fn one_of(&mut self, templates: &[&str], depth: u32) -> String {
        self.labels += 1;
        let mut rest = self.pick(templates).replace("$L", &format!("l{}", self.labels));
        let mut teal = String::new();
        while let Some(at) = rest.find(['$', '{']) {
            teal += &rest[..at];
            let end = if rest[at..].starts_with('$') {
                teal += &self.operand(rest.as_bytes()[at + 1], depth);
                at + 1
            } else {
                let end = at + rest[at..].find('}').unwrap();
                let choice = self.pick(&rest[at + 1..end].split(' ').collect::<Vec<_>>());
                // An underscore stands for a space before an immediate.
                teal += &if choice.starts_with('g') { choice.replace('_', " ") } else { choice.into() };
                end
            };
            rest = rest[end + 1..].into();
        }
        teal + &rest
    }

    fn operand(&mut self, kind: u8, depth: u32) -> String {
        let deeper = depth > 0 && self.random.random_ratio(3, 4);
        let by_position = self.random.random_ratio(1, 3);
        let names = self.names;
        match kind {
            b'U' | b'B' if self.random.random_ratio(1, 150) => self.operand(b'V', 0),
            b'U' if deeper => self.one_of(UINTS, depth - 1),
            b'B' if deeper => self.one_of(STRINGS, depth - 1),
            b'U' => {
                let any = self.random.random::<u64>() >> self.random.random_range(0..64);
                format!("int {}", self.pick(&[0, 1, 2, 255, 1 << 32, 1 << 63, u64::MAX, any, any, any, any]))
            }
            b'B' => {
                let length = self.pick(&[0, 1, 2, 4, 8, 8, 8, 9, 20, 32, 32, 64, 65]);
                let zeros = self.pick(&[0, 0, 0, 1, 70]);
                let bytes: Vec<u8> =
                    (0..length).map(|at| if at < zeros { 0 } else { self.random.random() }).collect();
                format!("byte 0x{}", HEXLOWER.encode(&bytes))
            }
            b'n' => format!("int {}", self.pick(&[0, 0, 0, 1, 1, 1, 2, 2, 3, 5, 8, 63, 64, 256])),
            b'i' => self.pick(&[0, 0, 0, 1, 1, 2, 4, 9]).to_string(),
            b'J' => {
                let values = [
                    "7",
                    "-1",
                    "1.5",
                    "1e2",
                    "18446744073709551616",
                    "\"x\\u00e9\"",
                    "null",
                    "true",
                    "[1]",
                    "{ \"b\": 1}",
                ];
                let (key, value, other) =
                    (self.pick(&["a", "a", "a", "b"]), self.pick(&values), self.pick(&["c", "c", "c", "a"]));
                format!(
                    "byte 0x{}",
                    HEXLOWER.encode(format!(" {{\"{key}\": {value} ,\"{other}\":2}}").as_bytes())
                )
            }
            b'T' => self.one_of(PURE, depth.saturating_sub(1)),
            b'V' => self.one_of(&["$U", "$B"], depth),
            // Logs a value of either type.
            b'W' => self.one_of(&["dup;store 0;bitlen;itob;log;byte \"w\";load 0;app_global_put"], 0),
            b'G' => self.one_of(
                &["$B;sha256;ec_map_to BLS12_381g1", "$B;ec_map_to BLS12_381g1", "int {96 96 96 95};bzero"],
                0,
            ),
            b'H' => self.one_of(
                &[
                    "$B;sha256;int 48;bzero;b|;$U;itob;int 48;bzero;b|;concat;ec_map_to BLS12_381g2",
                    "int 96;bzero;$U;itob;b|;ec_map_to BLS12_381g2",
                    "int 192;bzero;byte 0x{00 00 00 01};b|",
                ],
                0,
            ),
            b'I' => self.one_of(INNER, depth),
            b'K' => self.one_of(&["byte 0x{61 61 62 63 64}", "byte 0x{61 62}", "int {0 64 65};bzero"], 0),
            b'N' => self.one_of(&["byte \"{a a a a a b b b c}\""], 0),
            b'Z' => self.one_of(&["int {0 32 32 32 32 32 100 2048 2049 5000 32769}"], 0),
            b'A' | b'S' | b'P' if by_position => self.one_of(&["int {0 0 0 1 1 2}"], 0),
            b'A' | b'R' => {
                let any = format!("addr {}", self.pick(&names.accounts));
                self.pick(&["txn Sender", "global CurrentApplicationAddress", &any, &any]).into()
            }
            b'S' => format!("int {}", self.pick(&names.assets)),
            b'P' => format!("int {}", self.pick(&names.apps)),
            other => panic!("unknown placeholder {}", other as char),
        }
    }
}
