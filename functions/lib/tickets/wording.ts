/** What the names of statuses, resolutions and transitions are taken to mean when the policy does not say. */

/** English names by which a team says that it decided against the work. */
export const DECLINED =
  /won.?t|cancel|reject|declin|duplicate|invalid|obsolete|abandon|false.?positive|not a bug|accepted risk|risk accept/i;

const DECLINED_OTHERWISE = new RegExp(
  [
    'will not|reproduc|as (designed|intended|expected)|not (applicable|planned|needed|doing|an issue)|out of scope',
    'nicht (erledig|beh[oe]b|gemacht|umgesetzt|durchgef|reproduz)|abgebrochen|abgelehnt|verworfen|storniert|duplikat',
    'ne sera pas|ne pas (faire|corriger)|annul|refus|rejet|doublon',
    'no se (hará|va a|corregirá|arreglará)|não será|rechazad|rejeitad|recusad|duplicad|duplicat|rifiutat|afgewezen',
    '対応しない|修正しない|却下|キャンセル|重複|不做|不修复|已取消|已拒绝|重复|не будет|отмен|отклон|дублик',
  ].join('|'),
  'i',
);
const DUPLICATE = /dupli[ck]a|doublon|重複|重复|дублик/i;

/** English names of a status for finished work. */
export const FINISHED = /^(done|closed|resolved|fixed|completed?)$/i;

/** English names of a status for finished work that is on its way to users. */
export const DELIVERED = /^(ready (for|to) |awaiting |pending )?(releas|deploy|ship|verif|merge|deliver)\w*$/i;

const FINISHED_OTHERWISE =
  /^(fertig|erledigt|behoben|gelöst|terminée?|résolue?|corrigée?|fait|hecho|listo|finalizad[oa]|resuelt[oa]|concluíd[oa]|resolvid[oa]|fatto|risolto|gereed|opgelost|完了|修正済み?|完成|已完成|已修复|готово|исправлено|решено)$/i;

export const STALLED = /block|hold|wait|pause|defer/i;

export function soundsDeclined(name = ''): boolean {
  return DECLINED.test(name) || DECLINED_OTHERWISE.test(name);
}

export function soundsDuplicate(name = ''): boolean {
  return DUPLICATE.test(name);
}

export function soundsFinished(name = ''): boolean {
  return FINISHED.test(name) || FINISHED_OTHERWISE.test(name);
}
