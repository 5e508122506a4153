import type { CheckField } from './template.js';

/** Over the digits of `text`. All other characters are passed over. */
export function checkDigits(field: CheckField, text: string): string {
  const digits = Array.from(text.replace(/\D/g, ''), Number);
  if (field === 'check:mod97') {
    const rest = [...digits, 0, 0].reduce((rest, digit) => (rest * 10 + digit) % 97);
    return String(98 - rest).padStart(2, '0');
  }
  const doubled = (digit: number): number => digit * 2 - (digit > 4 ? 9 : 0);
  const sum = digits.reverse().reduce((sum, digit, index) => sum + (index % 2 ? digit : doubled(digit)), 0);
  return String((10 - (sum % 10)) % 10);
}
